"""What someone reads on the live page, without a browser."""

from bokeh.models import Div

from dashboards.labels import STATUSES
from dashboards.live.page import LivePage


class Viewer:
    """A page, and what someone reads on it."""

    def __init__(self, bulletin):
        self.page = LivePage(bulletin)

    def model(self, name):
        return self.page.root.select_one({"name": name})

    def choose(self, **labels):
        self.page.update()
        for name, label in labels.items():
            menu = self.model(name)
            menu.value = next(value for value, text in menu.options if text == label)

    def texts(self, css_class):
        self.page.update()
        divs = self.page.root.select({"type": Div})
        return sorted(div.text for div in divs if css_class in div.css_classes and div.visible)

    def text(self, css_class):
        return "".join(self.texts(css_class))

    def cells(self):
        self.page.update()
        return [[STATUSES[code] for code in row] for row in self.model("cells").data["image"][0][::-1]]


def names(bulletin):
    return {key: each["name"] for key, each in bulletin.current().items()}
