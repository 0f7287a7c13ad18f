"""Adding views to a dataset's XML, while all that it says of its other views stays."""

import copy
from itertools import product

from lxml import etree

from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element
from bigdataviewer.spimdata.model import SpimData, add_missing
from bigdataviewer.spimdata.registrations import View, view_of
from bigdataviewer.spimdata.setups import Attribute, Setup, set_field, write_attribute_names
from bigdataviewer.spimdata.timepoints import write_timepoints


def present_views(data: SpimData) -> set[View]:
    return set(product(data.timepoints, data.setups)) - data.missing_views


def grown(data: SpimData, newer: SpimData) -> SpimData:
    """A copy of `data` with the views that only `newer` has, and with its loader, if it has one."""
    root = data._copy()
    sequence = values.child(root, "SequenceDescription")
    if newer.loader_format is not None:
        etree.strip_elements(sequence, "ImageLoader")
        sequence.insert(0, copy.deepcopy(newer.loader))
    for setup in sorted(newer.setups.keys() - data.setups.keys()):
        _add_setup(values.child(sequence, "ViewSetups"), newer, setup)
    timepoints = sorted({*data.timepoints, *newer.timepoints})
    write_timepoints(values.child(sequence, "Timepoints"), timepoints)
    old, new = present_views(data), present_views(newer)
    for setup in data.setups.keys() & {setup for _, setup in new - old}:
        _widen(sequence, data.setups[setup], newer.setups[setup])
    missing = sorted(set(product(timepoints, {*data.setups, *newer.setups})) - old - new)
    etree.strip_elements(sequence, "MissingViews")
    add_missing(sequence, missing)
    _register(values.child(root, "ViewRegistrations"), newer, new - old, missing)
    return SpimData(root, data.location, keep_base=data._keep_base)


def _add_setup(section: Element, newer: SpimData, setup: int) -> None:
    element = copy.deepcopy(newer._setup_elements[setup])
    section.findall("ViewSetup")[-1].addnext(element)
    for key, value in newer.setups[setup].attributes.items():
        reference = values.child(values.child(element, "attributes"), key)
        values.set_text(reference, str(_attribute_id(section, key, value)))


def _widen(sequence: Element, setup: Setup, newer: Setup) -> None:
    """Programs take a setup's extent from its size, so a first view that was cut short must not fix that."""
    if setup.size_xyz and newer.size_xyz:
        size = tuple(map(max, setup.size_xyz, newer.size_xyz))
        for element in sequence.iterfind("ViewSetups/ViewSetup") if size != setup.size_xyz else ():
            if values.integer(element, "id") == setup.id:
                set_field(element, "size", " ".join(map(str, size)))


def _attribute_id(section: Element, key: str, value: Attribute) -> int:
    """That of the value with this name. A new value keeps its own id, unless another has it."""
    table = next((each for each in section.iterchildren("Attributes") if each.get("name") == key), None)
    names = {
        values.integer(entry, "id"): values.optional_text(entry, "name") or values.text(entry, "id")
        for entry in (() if table is None else table.iterfind("*[id]"))
    }
    if same := [id_ for id_, name in names.items() if name == value.name]:
        return value.id if value.id in same else same[0]
    id_ = max(names) + 1 if value.id in names else value.id
    write_attribute_names(section, {key: {id_: value.name}})
    if table is not None:
        table.extend(section[-1])
        del section[-1]
    return id_


def _register(section: Element, newer: SpimData, added: set[View], missing: list[View]) -> None:
    """Java wants a registration even for a missing view, so that gets one of its setup's."""
    elements = {view_of(element): element for element in section.iterchildren("ViewRegistration")}
    for element in newer._root.iterfind("ViewRegistrations/ViewRegistration"):
        if (view := view_of(element)) in added or view not in elements:
            elements[view] = copy.deepcopy(element)
    of_setup = {setup: element for (_, setup), element in elements.items()}
    for timepoint, setup in missing:
        if (timepoint, setup) not in elements and setup in of_setup:
            elements[timepoint, setup] = copy.deepcopy(of_setup[setup])
            elements[timepoint, setup].set("timepoint", str(timepoint))
    others = [child for child in section if child.tag != "ViewRegistration"]
    section[:] = [*others, *(elements[view] for view in sorted(elements))]
