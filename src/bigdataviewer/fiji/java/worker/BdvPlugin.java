// The plugin behind our labels in an ImageJ that was started as Java.
package bdvpython;

import ij.IJ;
import ij.plugin.PlugIn;
import ij.plugin.frame.Recorder;
import java.awt.GraphicsEnvironment;
import java.io.IOException;
import java.io.InputStream;
import java.util.Properties;
import java.util.function.Consumer;

public class BdvPlugin implements PlugIn {
    static final String TITLE = "BigDataViewer (Python)";

    /** Set by ImageJ2: starts our commands in the Python that shares this process, if there is one. */
    static Runnable pythonMode;

    public void run(String name) {
        try {
            if (name.equals("labels")) {
                claimLabels();
                return;
            }
            Runnable untried = pythonMode;
            pythonMode = null;
            if (untried != null && IJ.getProperty("bigdataviewer.commands") == null) untried.run();
            Consumer inProcess = (Consumer) IJ.getProperty("bigdataviewer.commands");
            if (inProcess != null) inProcess.accept(name);
            else BdvWorker.running().runCommand(name);
        } catch (RuntimeException error) {
            throw error;
        } catch (Exception error) {
            if (!GraphicsEnvironment.isHeadless() && Recorder.record) Recorder.disableCommandRecording();
            BdvMacros.fail(TITLE, error.getMessage());
        }
    }

    /** Enter our labels into ImageJ's table. A macro can call this where plain ImageJ runs without menus. */
    public static void claimLabels() throws Exception {
        Properties settings = settings();
        for (int i = 0; settings.containsKey("label." + i); i++) {
            boolean takeOver = settings.containsKey("take-over." + i);
            BdvLabels.claim(settings.getProperty("label." + i), settings.getProperty("target." + i), takeOver);
        }
    }

    /** What `bdv fiji install` has noted. */
    static Properties settings() throws IOException {
        Properties settings = new Properties();
        InputStream stream = new BdvPlugin().getClass().getResourceAsStream("installed.properties");
        try {
            settings.load(stream);
        } finally {
            stream.close();
        }
        return settings;
    }
}
