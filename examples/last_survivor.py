"""Fit both sexes of a book of joint annuities, and price a last-survivor annuity with its error.

    python examples/last_survivor.py canlifins.csv

The data are those of Frees, Carriere and Valdez, "Annuity valuation with dependent mortality", as `canlifins` in the
R package CASdatasets. The two lives are taken as independent. Spouses' deaths are in fact positively related, so the
price is somewhat too high, and its standard error does not allow for that.
"""

import argparse
from pathlib import Path

import pandas as pd

import sojourn as sj
from sojourn import contingencies as lc

AGES, INTEREST, MONTHLY = (68, 65), 0.04, 1000


def fit_both(path: Path) -> tuple[sj.Fit, sj.Fit]:
    """Gompertz's law for the men and for the women."""
    couples = pd.read_csv(path)
    # A couple with several contracts has a row for each. Counting them as one keeps the errors honest.
    couples["couple"] = couples.groupby(["EntryAgeM", "EntryAgeF"]).ngroup()

    def fit(sex: str) -> sj.Fit:
        lives = sj.read_spells(
            couples,
            entry=f"EntryAge{sex}",
            length="AnnuityExpiredM",  # the time for which the couple was watched
            event=f"IsDead{sex}",
            event_time=f"DeathTime{sex}",
            id="couple",
        )
        return sj.fit(sj.Gompertz(), lives)

    return fit("M"), fit("F")


def price(men: sj.Fit, women: sj.Fit) -> lc.Cover:
    return lc.annuity(lc.last_survivor(men, women), AGES, interest=INTEREST, amount=12 * MONTHLY, frequency=12)


def main() -> None:
    parser = argparse.ArgumentParser(description="Price a last-survivor annuity on the canlifins experience.")
    parser.add_argument("file", type=Path, help="canlifins.csv")
    men, women = fit_both(parser.parse_args().file)
    annuity = price(men, women)
    lower, upper = annuity.interval()
    print(f"Men: {men}\n\nWomen: {women}\n")
    print(f"{MONTHLY:,} a month while a man of {AGES[0]} or a woman of {AGES[1]} lives, at {INTEREST:.0%}:")
    print(f"  single premium      {annuity:,.0f}")
    print(f"  estimation error    {annuity.std_error:,.0f} (95% interval {lower:,.0f} to {upper:,.0f})")
    print(f"  one couple's spread {annuity.std_dev:,.0f} (standard deviation)")


if __name__ == "__main__":
    main()
