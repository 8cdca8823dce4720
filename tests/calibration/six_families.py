"""As `offsets`, for six families of eight events."""

from tests.calibration.offsets import layout_rows


def rows():
    return layout_rows("six families", (8,) * 6, trial_count=5, compared_count=2)
