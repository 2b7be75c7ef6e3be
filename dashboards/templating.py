"""HTML comes only from these templates, which escape everything that they are given."""

import jinja2

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dashboards"), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
)


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(**values)
