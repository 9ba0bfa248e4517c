"""A user's functions around built-in models. Stored runs were made with them: never edit them."""

from igsslab.models import Influenza, StationSim, Town, mapk

FLU = Influenza(weeks=6, town=Town.synthetic(300, 3, 8), latent_days=2)
STATION = StationSim(agents=10, steps=150, width=30, height=40)


def reported_cases(parameters, seed):
    disease = {"intro_rate": 0.02, "infection_rate": 0.25, "reproduction": parameters["contacts"]}
    return parameters["reported"] * FLU(disease, seed)


def active_kinase(parameters, seed):
    return mapk.simulate("kholodenko", [100, 200, 300], parameters)["MAPK_PP"]


def mean_delay(parameters, seed):
    return STATION.run(parameters["rule"], seed).agents["delay"].mean()
