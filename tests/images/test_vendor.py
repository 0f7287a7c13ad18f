"""CZI, LIF and Luxendo files that the tests write."""

import json
import os
import pickle
import struct

import h5py
import numpy as np
import pytest
from pylibCZIrw import czi
from stored_datasets import noise

import bigdataviewer as bdv


def origins(ds):
    return [ds.registration(timepoint=0, setup=s)[:3, 3].round(9).tolist() for s in ds.setups]


@pytest.fixture
def scenes(tmp_path):
    data = noise((2, 2, 2, 3, 8, 18))  # scene, t, c, z, y, x
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for s, t, c, z in np.ndindex(2, 2, 2, 3):
            for x in (0, 9) if (s, t, c, z) != (1, 1, 0, 2) else ():
                tile = data[s, t, c, z, :, x : x + 9, None].copy()
                file.write(tile, location=(100 * s + x, -20 * s), plane={"T": t, "C": c, "Z": z}, scene=s)
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=5e-7, scale_y=5e-7, scale_z=2e-6)
    return tmp_path / "a.czi", data


def test_czi_scenes_are_tiles_and_an_absent_plane_is_no_zero(scenes):
    path, data = scenes
    with pytest.warns(UserWarning, match="lacks some planes, first in frame 1, channel 0"):
        ds = bdv.open(path)
    with ds:
        assert [s.name for s in ds.setups.values()] == [
            f"scene {s}, {c}" for s in (0, 1) for c in ("DAPI", "GFP")
        ]
        assert (ds.setups[0].voxel_size_xyz, ds.setups[0].unit) == ((0.5, 0.5, 2), "µm")
        assert origins(ds)[::2] == [[0, 0, 0], [50, -10, 0]]
        assert np.array_equal(pickle.loads(pickle.dumps(ds.view(timepoint=1, setup=3))), data[1, 1, 1])
        with pytest.raises(bdv.BigDataViewerError, match="lacks plane 2 of frame 1"):
            ds.view(timepoint=1, setup=2).load()


@pytest.mark.filterwarnings("ignore:.*lacks some planes")
def test_a_vendor_file_that_changed_is_not_read(scenes):
    with bdv.open(scenes[0]) as ds:
        os.utime(scenes[0], (1, 1))
        with pytest.raises(bdv.BigDataViewerError, match="was changed"):
            ds.view().load()


def test_czi_colour_is_red_green_blue(tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((4, 5, 3), (10, 20, 30), "u1"))  # as stored: blue, green, red
    with bdv.open(tmp_path / "a.czi") as ds:
        assert [(s.color, int(ds.view(setup=s.id)[0, 0, 0])) for s in ds.setups.values()] == [
            ((255, 0, 0), 30),
            ((0, 255, 0), 20),
            ((0, 0, 255), 10),
        ]


@pytest.mark.parametrize("name", ["a.czi", "a.nd2", "a.lif", "a.lux.h5", "a.ims"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 8)
    with pytest.raises(bdv.BigDataViewerError, match=name):
        bdv.open(tmp_path / name)


def write_lif(tmp_path, rows, across):
    """The ids of the dimensions: 2 is y, and 3 is z."""
    data = noise((2, 3, 2, 8, 9)).astype("<u2")  # field, plane, c, row, x
    field, z, c, y, x = data.strides
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="1" '
        f'Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{i * c}" BitInc="0"/>'
        for i, table in enumerate(("Green", "Magenta"))
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{id_}" NumberOfElements="{n}" Origin="0" Length="{(n - 1) * step}" Unit="m" '
        f'BytesInc="{stride}" BitInc="0"/>'
        for id_, n, step, stride in (
            (1, 9, 5e-7, x),
            (rows, 8, 5e-7, y),
            (across, 3, 2e-6, z),
            (10, 2, 1, field),
        )
    )
    tiles = '<Tile FieldX="0" PosX="0.001" PosY="0.002"/><Tile FieldX="1" PosX="0.001004" PosY="0.002"/>'
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="file"><Children><Element Name="Scan"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        f'<Attachment Name="TileScanInfo" FlipX="0" FlipY="0" SwapXY="0">{tiles}</Attachment></Image></Data>'
        f'<Memory Size="{data.nbytes}" MemoryBlockID="B"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.nbytes, 0x2A, 1) + "B".encode("utf-16-le")
    (tmp_path / "a.lif").write_bytes(head + block + data.tobytes())
    return data


def test_a_lif_xz_scan_stands_upright(tmp_path):
    data = write_lif(tmp_path, rows=3, across=2)
    with bdv.open(tmp_path / "a.lif") as ds:
        assert np.array_equal(ds.view(setup=3), data[1, :, 1].swapaxes(0, 1))
        assert ds.setups[3].voxel_size_xyz == pytest.approx((0.5, 2, 0.5))


def test_a_lif_that_was_cut_short_says_so(tmp_path):
    write_lif(tmp_path, rows=2, across=3)
    os.truncate(tmp_path / "a.lif", (tmp_path / "a.lif").stat().st_size - 10)
    with pytest.warns(bdv.BigDataViewerWarning, match="truncated, and lacks planes of: Scan"):
        bdv.open(tmp_path / "a.lif")


def test_a_lif_tile_scan(tmp_path):
    data = write_lif(tmp_path, rows=2, across=3)
    with bdv.open(tmp_path / "a.lif") as ds:
        assert np.array_equal(ds.to_xarray()[0], data.swapaxes(1, 2).reshape(4, 3, 8, 9))
        assert origins(ds)[::2] == [[1000, 2000, 0], [1004, 2000, 0]]
        assert ds.setups[3].voxel_size_xyz == pytest.approx((0.5, 0.5, 2))
        assert (ds.setups[3].name, ds.setups[3].color) == ("Scan field 1, channel 2", (255, 0, 255))


def write_luxendo(path, data, x):
    steps = [
        {"matrix": np.diag([-0.4, 0.4, 2]).tolist(), "translation": [0, 0, 0]},
        {"matrix": np.eye(3).tolist(), "translation": [x, 0, 0]},
    ]
    metadata = {"voxel_size_um": {"width": 0.4, "height": 0.4, "depth": 2}, "affine_to_sample": steps}
    with h5py.File(path, "w") as file:
        file["Data"], file["Data_2_2_1"] = data, data[:, ::2, ::2]
        file["metadata"] = json.dumps({"processingInformation": metadata})


def test_a_luxendo_experiment(tmp_path):
    data = noise((2, 2, 4, 8, 8))
    with h5py.File(tmp_path / "main_raw.lux.h5", "w") as main:
        for t, view in np.ndindex(2, 2):
            write_luxendo(tmp_path / f"{t}{view}.lux.h5", data[t, view], 100 * view + t)
            for item in ("Data", "Data_2_2_1", "metadata"):
                main[f"timepoint_{9 + t}/channel_gfp/raw_{view}/{item}"] = h5py.ExternalLink(
                    f"{t}{view}.lux.h5", item
                )
    with bdv.open(tmp_path / "01.lux.h5") as ds:
        assert (ds.setups[0].voxel_size_xyz, origins(ds)) == ((0.4, 0.4, 2), [[100, 0, 0]])
    (tmp_path / "10.lux.h5").unlink()
    with bdv.open(tmp_path / "main_raw.lux.h5") as ds:
        assert ds.missing_views == {(1, 0)}
        assert ds.registration(timepoint=1, setup=1)[0].tolist() == [-0.4, 0, 0, 101]
        assert np.array_equal(ds.view(timepoint=1, setup=1, level=1), data[1, 1, :, ::2, ::2])
        assert ds.levels(timepoint=0, setup=0)[1].factors_xyz == (2, 2, 1)


@pytest.mark.parametrize(("options", "x"), [({"grid": "flip-x"}, -100), ({"voxel_size_xyz": (1, 1, 1)}, 100)])
def test_tiles_placed_by_transforms_keep_their_places_under_options(tmp_path, options, x):
    for tile in range(2):
        write_luxendo(tmp_path / f"{tile}.lux.h5", noise((4, 8, 8)), 100 * tile)
    with bdv.open(tmp_path / "{tile}.lux.h5", **options) as ds:
        assert origins(ds) == [[0, 0, 0], [x, 0, 0]]
