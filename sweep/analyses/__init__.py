"""From a store to decisions. The statistics are plug-ins in methods/, and these modules feed and label them."""
