"""Prints meter.csv: four made-up winter weeks of a campus's demand for power and heat, and an hourly price."""

import math
import random
from datetime import UTC, datetime, timedelta

START = datetime(2026, 1, 5, tzinfo=UTC)
DAYS = 30


def bump(hour: float, peak: float, width: float) -> float:
    """1 at the hour `peak`, and next to nothing a few `width` away."""
    return math.exp(-(((hour - peak) / width) ** 2))


def main() -> None:
    dice = random.Random(4)
    drift, chill, level = 0.0, 0.0, 0.0
    print("time,power,heat,price")
    for day in range(DAYS):
        level = 0.7 * level + dice.gauss(0, 0.012)
        for half_hour in range(48):
            time, hour = START + timedelta(days=day, minutes=30 * half_hour), half_hour / 2
            in_use = 1.0 if time.weekday() < 5 else 0.35
            drift, chill = 0.85 * drift + dice.gauss(0, 0.025), 0.99 * chill + dice.gauss(0, 0.02)
            power = (110 + in_use * (190 * bump(hour, 11, 3.5) + 150 * bump(hour, 16.5, 3))) * (1 + drift)
            heat = (120 + in_use * (330 * bump(hour, 7, 2.2) + 90 * bump(hour, 15, 4))) * (1 + chill)

            whole = half_hour // 2 + 0.5
            price = 0.14 + level + 0.05 * bump(whole, 8.5, 2) + 0.15 * bump(whole, 17.5, 2)
            print(f"{time:%Y-%m-%dT%H:%MZ},{power:.1f},{heat:.1f},{price - 0.06 * bump(whole, 3, 3):.3f}")


if __name__ == "__main__":
    main()
