// The plugin behind our labels where Python and Java share a process.
package bdvpython;

import ij.IJ;
import ij.plugin.PlugIn;
import java.util.function.Consumer;

public class BdvCommand implements PlugIn {
    public void run(String name) {
        ((Consumer) IJ.getProperty("bigdataviewer.commands")).accept(name);
    }
}
