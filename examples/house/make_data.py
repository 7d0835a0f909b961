"""Prints meter.csv: six made-up weeks of a house's demand and solar power, an hourly price and a weather forecast."""

import math
import random
from datetime import datetime, timedelta, timezone

START = datetime(2026, 4, 1, tzinfo=timezone(timedelta(hours=2)))
DAYS = 44
# An appliance's power in kW, the quarter-hours that it runs, and how often it starts on a day.
APPLIANCES = [(2.0, 1, 5.0), (2.4, 3, 1.2), (1.8, 6, 0.7), (0.6, 8, 1.5)]


def bump(hour: float, peak: float, width: float) -> float:
    """1 at the hour `peak`, and next to nothing a few `width` away."""
    return math.exp(-(((hour - peak) / width) ** 2))


def activity(hour: float, is_weekend: bool) -> float:
    """How busy the household is, from 0 to about 1."""
    if is_weekend:
        return 0.6 * bump(hour, 10, 2.5) + 0.5 * bump(hour, 14, 3) + bump(hour, 19, 2.5)
    return 0.7 * bump(hour, 7, 1.2) + 0.15 * bump(hour, 13, 3) + bump(hour, 19.5, 2.2)


def main() -> None:
    dice, forecaster = random.Random(2026), random.Random(7)
    clearness, cloud, level = 0.6, 0.0, 0.0
    running: list[tuple[float, int]] = []
    print("time,demand,sun,price,irradiance")
    for day in range(DAYS):
        clearness = min(1.0, max(0.1, 0.25 + 0.55 * clearness + dice.gauss(0, 0.25)))
        level = 0.7 * level + dice.gauss(0, 0.015)
        foreseen = min(1.0, max(0.05, clearness + forecaster.gauss(0, 0.12)))
        for quarter in range(96):
            time, hour = START + timedelta(days=day, minutes=15 * quarter), quarter / 4
            busy = activity(hour, time.weekday() >= 5)
            running = [(power, left - 1) for power, left in running if left > 1]
            for power, length, starts in APPLIANCES:
                if dice.random() < starts * busy / 28:
                    running.append((power, length))
            demand = 0.25 + 0.7 * busy + dice.uniform(0, 0.15) + sum(power for power, _ in running)

            cloud = 0.85 * cloud + dice.gauss(0, 0.1)
            height = max(0.0, math.sin(math.pi * (hour - 6.5) / 13.5)) if 6.5 < hour < 20 else 0.0
            sun = 4 * height**1.5 * min(1.0, max(0.05, clearness + cloud))

            whole = quarter // 4 + 0.5
            peaks = 0.09 * bump(whole, 8, 2) + 0.17 * bump(whole, 20, 2.3)
            price = (
                0.24 + level + peaks - 0.12 * clearness * bump(whole, 13.5, 3) - 0.05 * bump(whole, 3.5, 2.5)
            )
            irradiance = 850 * height * foreseen
            print(f"{time.isoformat(timespec='minutes')},{demand:.2f},{sun:.2f},{price:.3f},{irradiance:.0f}")


if __name__ == "__main__":
    main()
