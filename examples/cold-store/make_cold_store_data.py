"""Prints meter.csv: two made-up summer months of a cold store's packing hall, its doors and its weather."""

import math
import random
from datetime import datetime, timedelta, timezone

START = datetime(2026, 6, 1, tzinfo=timezone(timedelta(hours=-7)))
DAYS = 61


def main() -> None:
    dice = random.Random(16)
    heat, bustle = 0.0, 0.0
    print("time,hall,doors,outside,cop")
    for day in range(DAYS):
        orders = dice.uniform(0.8, 1.15)
        for quarter in range(96):
            time, hour = START + timedelta(days=day, minutes=15 * quarter), quarter / 4
            heat, bustle = 0.997 * heat + dice.gauss(0, 0.22), 0.8 * bustle + dice.gauss(0, 0.05)
            is_open = time.weekday() < 5 and 6 <= hour < 19
            shape = 0.7 + 0.3 * math.sin(math.pi * (hour - 6) / 13)
            work = orders * (1 + bustle) * shape if is_open else 0.0
            hall = 35 + 110 * work + dice.uniform(0, 6)
            outside = 25 + day / 15 + heat + 8 * math.cos(math.pi * (hour - 16) / 12)
            doors = 15 + 60 * work
            cop = 2.9 - 0.03 * outside
            print(f"{time.isoformat(timespec='minutes')},{hall:.1f},{doors:.1f},{outside:.1f},{cop:.2f}")


if __name__ == "__main__":
    main()
