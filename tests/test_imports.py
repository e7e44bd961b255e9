HEAVY = "{'matplotlib', 'dask', 'numpyro', 'blackjax'}"


def test_help_does_not_import_jax(python):
    code = (
        "import sys; from jaxev.cli.main import main; main(['fit', "
        "'--help']); print('jax' in sys.modules)"
    )
    assert python("-c", code).endswith("False\n")


def test_the_library_changes_no_setting_and_imports_nothing_heavy(python):
    code = f"""
import sys, jax
before = dict(jax.config.values)
import jaxev
jaxev.fit, jaxev.interval, jaxev.GEV(0, 1, 0).cdf(1.0)
print([name for name in before if jax.config.values[name] != before[name]], {HEAVY} & set(sys.modules))
"""
    assert python("-c", code) == "[] set()\n"
