"""The real data sets, transformed as Rousseeuw and Christmann (2003) do. See README.md."""

from pathlib import Path
from typing import Literal

import numpy as np

from simstudy.core.sample import Sample

DatasetName = Literal["banknote", "vaso", "vaso_003", "foodstamp", "toxoplasmosis"]


def load_dataset(name: DatasetName) -> Sample:
    path = Path(__file__).with_name(f"{name.removesuffix('_003')}.csv")
    table = np.genfromtxt(path, delimiter=",", names=True)
    if name == "banknote":
        y = table["counterfeit"]
        columns = {column: table[column] for column in (table.dtype.names or ())[1:]}
    elif name == "foodstamp":
        y = table["participation"]
        columns = {column: table[column] for column in ("tenancy", "suppl_income")}
        columns["log_income"] = np.log1p(table["income"])
    elif name == "toxoplasmosis":
        sampled = table["sampled"].astype(int)
        y = np.concatenate([np.arange(city["sampled"]) < city["positive"] for city in table])
        rainfall = table["rainfall"]
        z = np.repeat((rainfall - rainfall.mean()) / rainfall.std(ddof=1), sampled)
        columns = {"rainfall": z, "rainfall_2": z**2, "rainfall_3": z**3}
    else:
        if name == "vaso_003":  # the other version in circulation of observation 32
            table["rate"][31] = 0.03
        y = table["y"]
        columns = {"log_volume": np.log(table["volume"]), "log_rate": np.log(table["rate"])}
    x = np.column_stack([np.ones(len(y)), *columns.values()])
    return Sample(y=y.astype(float), x=x, names=("intercept", *columns))
