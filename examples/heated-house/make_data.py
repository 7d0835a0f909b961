"""Prints meter.csv: four made-up weeks of a house's demand, its weather and an hourly price, in late winter."""

import math
import random
from datetime import datetime, timedelta, timezone

START = datetime(2026, 2, 23, tzinfo=timezone(timedelta(hours=1)))
DAYS = 30


def bump(hour: float, peak: float, width: float) -> float:
    """1 at the hour `peak`, and next to nothing a few `width` away."""
    return math.exp(-(((hour - peak) / width) ** 2))


def main() -> None:
    dice = random.Random(15)
    clearness, cloud, chill, level = 0.5, 0.0, 0.0, 0.0
    print("time,demand,sun,outside,cop,price")
    for day in range(DAYS):
        clearness = min(1.0, max(0.1, 0.25 + 0.5 * clearness + dice.gauss(0, 0.25)))
        level = 0.7 * level + dice.gauss(0, 0.015)
        for quarter in range(96):
            time, hour = START + timedelta(days=day, minutes=15 * quarter), quarter / 4
            busy = 0.7 * bump(hour, 7, 1.2) + 0.2 * bump(hour, 13, 3) + bump(hour, 19, 2.2)
            demand = 0.25 + 0.7 * busy + (2.0 if dice.random() < 0.2 * busy else dice.uniform(0, 0.15))

            cloud, chill = 0.85 * cloud + dice.gauss(0, 0.1), 0.997 * chill + dice.gauss(0, 0.2)
            height = math.sin(math.pi * (hour - 6.75) / 11.5) if 6.75 < hour < 18.25 else 0.0
            sun = 6.5 * height**1.5 * min(1.0, max(0.05, clearness + cloud))
            outside = 3 + day / 10 + chill + (1.5 + 3 * clearness) * math.cos(math.pi * (hour - 15) / 12)
            cop = 3.1 + 0.08 * outside

            whole = quarter // 4 + 0.5
            peaks = 0.1 * bump(whole, 8, 2) + 0.17 * bump(whole, 19, 2.3)
            price = 0.25 + level + peaks - 0.08 * clearness * bump(whole, 13, 3) - 0.06 * bump(whole, 3, 2.5)
            stamp = time.isoformat(timespec="minutes")
            print(f"{stamp},{demand:.2f},{sun:.2f},{outside:.1f},{cop:.2f},{price:.3f}")


if __name__ == "__main__":
    main()
