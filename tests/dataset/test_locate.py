"""Which XML is a dataset's."""

import numpy as np
from xml_builder import noise, write_dataset

import bigdataviewer as bdv


def test_a_dataset_may_be_named_like_ome_xml(tmp_path):
    xml = write_dataset(tmp_path / "a.ome.xml", {(0, 0): noise()})
    for picked in (xml, xml.with_suffix(".h5")):
        with bdv.open(picked) as ds:
            assert ds.location == xml and np.array_equal(ds.view(), noise())


def test_the_pixel_file_leads_to_an_xml_of_the_oldest_layout(tmp_path):
    xml = write_dataset(tmp_path / "a.xml", {(0, 0): noise()})
    xml.write_text(
        '<SequenceDescription><ImageLoader class="bdv.img.hdf5.Hdf5ImageLoader">'
        '<hdf5 type="relative">a.h5</hdf5></ImageLoader><ViewSetup><id>0</id></ViewSetup>'
        '<Timepoints type="range"><first>0</first><last>0</last></Timepoints></SequenceDescription>'
    )
    with bdv.open(tmp_path / "a.h5") as ds:
        assert np.array_equal(ds.view(), noise())
