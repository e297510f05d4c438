"""Make vasculopathy.csv, a row a patient, for the study in vasculopathy.toml.

Run it in a folder that holds cav.csv: the data set `cav` of the R package msm (Sharples et al. 2003), saved as CSV.
That has a row for each angiogram after a heart transplant. Disease began between the last clear angiogram and the first
that found it. If that was the patient's first, the onset is left-censored, and `last_clear` is 0.
"""

import pandas as pd

visits = pd.read_csv("cav.csv")
angiograms = visits[(visits["years"] > 0) & (visits["state"] < 4)]
found = angiograms[angiograms["state"] > 1].groupby("PTNUM")["years"].min()
before = angiograms[~(angiograms["years"] >= angiograms["PTNUM"].map(found))]

patients = angiograms.groupby("PTNUM")[["dage", "sex"]].first()
last_clear = before.groupby("PTNUM")["years"].max().reindex(patients.index, fill_value=0.0)
is_found = patients.index.isin(found.index)
patients["last_clear"], patients["exit"] = last_clear[is_found], last_clear.mask(is_found, found)
patients["from"], patients["to"] = "clear", pd.Series("censored", patients.index).mask(is_found, "diseased")
patients["sex"] = patients["sex"].map({0: "M", 1: "F"})
patients.rename(columns={"dage": "donor_age"}).to_csv("vasculopathy.csv")
