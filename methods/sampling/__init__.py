"""Drawing from a density that is cheap to evaluate. aPost and the published calibration share these parts."""
