"""Chooses the plan that checks and builds a design."""

from monitor.boundaries.calibrator import Calibrator
from monitor.errors import located
from monitor.family.design import Design
from monitor.family.plan import Plan
from monitor.family.structure import WATCH
from monitor.watch.plan import WatchPlan


def plan_for(design: Design, calibrator: Calibrator) -> Plan:
    with located(f'family "{design.name}"'):
        design = design.checked()  # Until then, its procedure may be any object.
    return (WatchPlan if design.procedure == WATCH else Plan)(design, calibrator)
