"""Comparing a signature with the one that was released."""

from inspect import Parameter, signature

POSITIONAL = Parameter.POSITIONAL_OR_KEYWORD
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def assert_still_takes(function, released):
    """Require that every call that fits the `released` parameters means the same today."""
    now = signature(function).parameters
    then = signature(eval(f"lambda {released}: None")).parameters
    positional = [name for name, parameter in then.items() if parameter.kind == POSITIONAL]
    assert list(now)[: len(positional)] == positional
    assert all(now[name].kind == POSITIONAL for name in positional)
    defaults = {name: p.default for name, p in then.items() if p.default is not Parameter.empty}
    assert set(then) <= set(now)
    assert {name: now[name].default for name in defaults} == defaults
    added = [p for name, p in now.items() if name not in then and p.kind not in VARIADIC]
    assert [p.name for p in added if p.default is Parameter.empty] == []
