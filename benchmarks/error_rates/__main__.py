import sys
from importlib import import_module
from pkgutil import iter_modules

from benchmarks import error_rates


def main() -> None:
    names = [m.name for m in iter_modules(error_rates.__path__) if not m.name.startswith("_")]
    modules = {name: import_module(f"{error_rates.__name__}.{name}") for name in names}
    parts = {name: module.main for name, module in modules.items() if hasattr(module, "main")}
    if set(sys.argv[1:]) - parts.keys():
        sys.exit(f"choose among: {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        print(f"\n== {name}", flush=True)
        parts[name]()


main()
