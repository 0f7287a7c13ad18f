// Convert every TIFF stack in a folder to XML/HDF5, beside the original:
//
//     bdv fiji run --headless examples/fiji_batch_convert.ijm FOLDER
//
// In ImageJ's macro editor, it asks for the folder.

folder = getArgument();
if (folder == "")
    folder = getDirectory("Choose a folder of TIFF stacks");

setBatchMode(true);
names = Array.sort(getFileList(folder));
for (i = 0; i < names.length; i++) {
    if (matches(toLowerCase(names[i]), ".*\\.tiff?")) {
        path = folder + File.separator + names[i];
        open(path, "virtual");  // read plane by plane, so a stack may be larger than memory
        target = substring(path, 0, lastIndexOf(path, ".")) + ".xml";
        run("Export Current Image as XML/HDF5 (Python)", "use_deflate_compression export_path=&target");
        close();
    }
}
