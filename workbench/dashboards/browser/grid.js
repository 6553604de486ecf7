// Cells that come and go.

function grid({model}) {
  return element("div", {class: "cells"}, ...model.get_child("cells").filter(Boolean))
}
