import json

KINDS = ("generators", "loads", "renewables", "loads", "batteries")


def crowded_site(folder, assets=100, areas=10, names=()):
    """A branching feeder, written to a file. `names` replace the first assets' own."""
    site = {
        "format": 1,
        "name": "campus",
        "areas": {
            f"area-{n}": {"parent": f"area-{(n - 1) // 3}", "tie_max_kw": 600} if n else {} for n in range(areas)
        },
        "grid": {"import_max_kw": 30 * assets, "export_max_kw": 10 * assets, "buy_price": 0.14, "sell_price": 0.05},
        "reserve": {"load_percent": 5, "islanding": "fixed_droop"},
    }
    for n in range(assets):
        kind = KINDS[n % len(KINDS)]
        block = {
            "generators": {
                "min_kw": 10,
                "max_kw": 150,
                "droop_kw_per_hz": 150,
                "cost": {"linear": 0.12 + n / 2000, "quadratic": 1e-4},
            },
            "loads": {"peak_kw": 40 + n % 30},
            "renewables": {"kind": ("pv", "wind")[n % 2], "max_kw": 40, "curtailable": True},
            "batteries": {"capacity_kwh": 100, "charge_max_kw": 30, "discharge_max_kw": 30},
        }[kind]
        name = names[n] if n < len(names) else f"{kind[:4]}-{n}"
        site.setdefault(kind, {})[name] = block | {"area": f"area-{n * areas // assets}"}
    path = folder / "site.json"
    path.write_text(json.dumps(site))
    return str(path)
