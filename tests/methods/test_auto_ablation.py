"""Each rule in the ablation study must still match the kernel source that the study edits."""

import pytest

from benchmarks.rules import FEW, OBVIOUS, RULES, STEADY, TURING
from benchmarks.study_ablation import SIMULATED


@pytest.mark.skipif(not RULES[0].path().exists(), reason="needs the sources of the kernels")
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.what)
def test_each_rule_and_its_family_exist(rule):
    assert rule.on in rule.path().read_text()
    assert rule.family in {*SIMULATED, OBVIOUS, FEW, STEADY, TURING}
