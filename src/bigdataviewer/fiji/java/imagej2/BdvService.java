// What ImageJ2 runs at start-up, after it has entered every other command.
package bdvpython;

import net.imagej.ImageJService;
import org.scijava.object.ObjectService;
import org.scijava.script.ScriptLanguage;
import org.scijava.script.ScriptService;
import org.scijava.service.AbstractService;

public class BdvService extends AbstractService implements ImageJService, Runnable {
    private static final String JOIN =
            "try:\n from bigdataviewer import fiji\nexcept ImportError:\n pass\nelse:\n fiji.start()\nNone";

    public void initialize() {
        // Without the legacy layer, ImageJ's classes must stay unloaded: it may yet come to patch them.
        if (getContext().getService("net.imagej.legacy.LegacyService") == null) return;
        BdvPlugin.pythonMode = this;
        try {
            BdvPlugin.claimLabels();
        } catch (Exception error) {
            ij.IJ.log(BdvPlugin.TITLE + ": cannot enter its labels: " + error);
        }
    }

    /** In Fiji's Python mode, start our commands in its Python. Where that lacks them, the worker serves. */
    public void run() {
        ObjectService objects = (ObjectService) getContext().getService("org.scijava.object.ObjectService");
        Object[] all = objects.getIndex().getAll().toArray();
        boolean pythonMode = false;
        for (int i = 0; i < all.length; i++) {
            if ("PythonScriptRunner".equals(objects.getName(all[i]))) pythonMode = true;
        }
        if (!pythonMode) return;
        ScriptService scripts = (ScriptService) getContext().getService("org.scijava.script.ScriptService");
        Object[] languages = scripts.getLanguages().toArray();
        for (int i = 0; i < languages.length; i++) {
            // Its name differs between releases of Fiji, and its class does not.
            if (!languages[i].getClass().getSimpleName().equals("PythonScriptLanguage")) continue;
            try {
                ((ScriptLanguage) languages[i]).getScriptEngine().eval(JOIN);
            } catch (Exception error) {
                ij.IJ.log(BdvPlugin.TITLE + ": cannot use Fiji's Python: " + error);
            }
        }
    }
}
