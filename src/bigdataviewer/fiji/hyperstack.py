"""The earlier path of `images.hyperstack`."""

from bigdataviewer.fiji.images.hyperstack import select as select
