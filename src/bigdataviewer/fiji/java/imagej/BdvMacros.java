// Ending a command so that the macro that ran it does not go on as if it had done its work.
package bdvpython;

import ij.IJ;
import ij.Macro;
import ij.macro.Interpreter;
import java.awt.GraphicsEnvironment;

public class BdvMacros {
    public static void fail(String title, String message) {
        Interpreter interpreter = Interpreter.getInstance();
        if (interpreter != null && GraphicsEnvironment.isHeadless()) {
            IJ.log(title + ": " + message);
            interpreter.setIgnoreErrors(true); // which makes it stop without building a dialog
        }
        try {
            IJ.error(title, message);
        } catch (RuntimeException ending) {
            // ImageJ throws to end the macro's thread. The flags that it has set are enough for that.
        }
        abort();
    }

    public static void cancel(String title) {
        stop(title + " was cancelled");
    }

    /** Without a dialog. */
    static void stop(String reason) {
        Interpreter interpreter = Interpreter.getInstance();
        if (interpreter != null && IJ.macroRunning()) {
            interpreter.setIgnoreErrors(true);
            interpreter.abort(reason);
        }
        abort();
    }

    /** Whether this is how ImageJ itself is ending the macro. */
    public static boolean endsMacro(Throwable thrown) {
        return thrown.getClass().getName().equals("java.lang.ThreadDeath")
                || "Macro canceled".equals(thrown.getMessage());
    }

    private static void abort() {
        try {
            Macro.abort();
        } catch (RuntimeException ending) {
            // As above.
        }
    }
}
