// Enters our labels at start-up, and again after Help > Refresh Menus.
package bdvpython;

import ij.IJ;
import net.imagej.legacy.plugin.LegacyPostRefreshMenus;

public class BdvLabelHook implements LegacyPostRefreshMenus {
    public void run() {
        try {
            BdvPlugin.claimLabels();
        } catch (Exception error) {
            IJ.log(BdvPlugin.TITLE + ": cannot enter its labels: " + error);
        }
    }
}
