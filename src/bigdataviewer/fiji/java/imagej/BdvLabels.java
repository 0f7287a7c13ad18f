// ImageJ's table from labels to commands.
package bdvpython;

import ij.Menus;
import java.lang.reflect.Field;
import java.util.Hashtable;

public class BdvLabels {
    /** Point a label at a command of ours, unless another maker's holds it and is to keep it. */
    public static void claim(String label, String target, boolean takeOver) throws Exception {
        if (Menus.getCommands() == null) { // plain ImageJ builds it along with the menus, which need a display
            Field table = Class.forName("ij.Menus").getDeclaredField("pluginsTable");
            table.setAccessible(true);
            table.set(null, new Hashtable());
        }
        Hashtable commands = Menus.getCommands();
        String holder = (String) commands.get(label);
        if (takeOver || holder == null || holder.startsWith("bdvpython.")) commands.put(label, target);
    }
}
