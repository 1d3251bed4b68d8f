"""The study's ablation can only vouch for rules that it really turns off."""

import pytest

from benchmarks.study_ablation import COLLAPSE, FEW, PLAIN, RULES, SIMULATED, STEADY, TURING


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.what)
def test_each_rule_and_its_family_exist(rule):
    with rule.turned_off() as patched:
        assert patched is rule.off
    assert rule.family in {*SIMULATED, PLAIN, FEW, COLLAPSE, STEADY, TURING}
