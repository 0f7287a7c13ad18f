name: bigdataviewer
display_name: BigDataViewer
contributions:
  commands:
    - id: bigdataviewer.get_reader
      title: Open a BigDataViewer dataset
      python_name: bigdataviewer.integrations.napari_reader:get_reader
  readers:
    - command: bigdataviewer.get_reader
      filename_patterns: ["*.xml", "*.ims", "*.lux.h5"]
      accepts_directories: false
