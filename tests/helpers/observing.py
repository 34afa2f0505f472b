"""Small fits whose model and data stand in the test."""


def by_day(values):
    return "day,y\n" + "".join(f"{day},{value}\n" for day, value in enumerate(values))


def written(folder, model, box, data, target="", calibrate="", budget=160, more=""):
    (folder / "model.py").write_text(f"import numpy as np\n{model}\n")
    (folder / "data.csv").write_text(data)
    (file := folder / "fit.toml").write_text(
        f'budget = {budget}\n[model]\nfunction = "model.py:simulate"\n[parameters]\n{box}\n[target]\n'
        f'file = "data.csv"\n{target}\n[calibrate]\n{calibrate}\n[grid]\nmethod = "aPost"\n{more}'
    )
    return file
