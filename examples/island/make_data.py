"""Prints week.csv: eight made-up days of a village's demand and its solar power."""

import math
import random
from datetime import datetime, timedelta

START = datetime(2026, 6, 1)
# For each day, the share of a clear sky's power.
CLEARNESS = [0.9, 0.6, 0.25, 0.45, 1.0, 0.8, 0.35, 0.7]
# A use of power: the hour of its peak, its width in hours, and its kW.
USES = [(7.5, 1.3, 25.0), (12.0, 3.5, 22.0), (20.0, 2.2, 65.0)]


def main() -> None:
    dice = random.Random(7)
    drift, cloud = 0.0, 0.0
    print("time,demand,sun")
    for quarter in range(96 * len(CLEARNESS)):
        day, hour = quarter // 96, quarter % 96 / 4
        drift, cloud = 0.9 * drift + dice.gauss(0, 0.03), 0.8 * cloud + dice.gauss(0, 0.08)
        uses = sum(power * math.exp(-(((hour - peak) / width) ** 2)) for peak, width, power in USES)
        height = max(0.0, math.cos(math.pi * (hour - 13.5) / 14)) if 6.5 < hour < 20.5 else 0.0
        sun = 130 * height**1.5 * min(1.0, max(0.05, CLEARNESS[day] + cloud))
        time = START + timedelta(minutes=15 * quarter)
        print(f"{time:%Y-%m-%dT%H:%MZ},{(28 + uses) * (1 + drift):.1f},{sun:.1f}")


if __name__ == "__main__":
    main()
