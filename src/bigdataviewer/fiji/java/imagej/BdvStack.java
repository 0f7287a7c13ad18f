// A virtual stack whose planes come from Python's cache.
package bdvpython;

import ij.IJ;
import ij.ImagePlus;
import ij.ImageStack;
import ij.VirtualStack;
import ij.WindowManager;
import ij.process.ByteProcessor;
import ij.process.ColorProcessor;
import ij.process.FloatProcessor;
import ij.process.ImageProcessor;
import ij.process.ShortProcessor;
import java.awt.EventQueue;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Hashtable;

public class BdvStack extends VirtualStack {
    private static final int VOXELS_PER_READ = 4194304;

    /** Each read that is under way has a lane, and each lane its own shared memory. */
    private static final BitSet busyLanes = new BitSet();

    private final String key;
    private final BdvVoxels voxels;
    private final int depth;
    private final String[] channelNames;
    private final BitSet missingViews = new BitSet();
    private final Hashtable ownLabels = new Hashtable();

    /** The planes that are left, since a user may delete or reorder slices. Channel runs fastest, then z. */
    private int[] planes;

    /** The plane that a filter on this thread got last: its pixels, and its number with their hash. */
    private final ThreadLocal filtered = new ThreadLocal();

    private String lastLogged;

    public BdvStack(String key, int width, int height, int depth, int frames, String[] channelNames, int bitDepth,
            BdvVoxels voxels) {
        super(width, height);
        setBitDepth(bitDepth);
        this.key = key;
        this.voxels = voxels;
        this.depth = depth;
        this.channelNames = channelNames;
        planes = new int[channelNames.length * depth * frames];
        for (int i = 0; i < planes.length; i++) planes[i] = i;
    }

    /** Whether an open image has the stack with this key. */
    public static boolean isShown(String key) {
        int[] ids = WindowManager.getIDList();
        for (int i = 0; ids != null && i < ids.length; i++) {
            if (shows(WindowManager.getImage(ids[i]), key)) return true;
        }
        return shows(WindowManager.getTempCurrentImage(), key);
    }

    private static boolean shows(ImagePlus image, String key) {
        if (image == null || !image.hasImageStack()) return false;
        ImageStack stack = image.getImageStack();
        return stack instanceof BdvStack && ((BdvStack) stack).key.equals(key);
    }

    public void markMissing(int frame, int channel) {
        missingViews.set(frame * channelNames.length + channel);
    }

    public int getSize() {
        return planes.length;
    }

    public ImageProcessor getProcessor(int n) {
        ImageProcessor processor = blank(getWidth(), getHeight());
        String failure = read(plane(n), 0, 0, processor);
        if (failure != null) {
            // An exception would end a window's scrolling or painting for good.
            if (!Thread.currentThread().getName().equals("zSelector") && !EventQueue.isDispatchThread()) {
                throw new RuntimeException(failure);
            }
            return notice(failure);
        }
        if (cTable != null) processor.setCalibrationTable(cTable);
        processor.setSliceNumber(n);
        return processor;
    }

    /** ImageJ's filters change these pixels in place, which shows only when they ask for the next plane. */
    public Object getPixels(int n) {
        Object pixels = getProcessor(n).getPixels();
        if (!isCalledBy("ij.plugin.filter.PlugInFilterRunner")) return pixels;
        Object[] last = (Object[]) filtered.get();
        filtered.set(new Object[] {pixels, mark(n, pixels)});
        if (last != null && ((int[]) last[1])[0] == n - 1 && !Arrays.equals((int[]) last[1], mark(n - 1, last[0]))) {
            BdvMacros.stop(readOnly().getMessage()); // ImageJ shows the exception, but would let a macro go on
            throw readOnly();
        }
        return pixels;
    }

    private static int[] mark(int n, Object pixels) {
        return new int[] {n, Arrays.deepHashCode(new Object[] {pixels})};
    }

    private static boolean isCalledBy(String className) {
        StackTraceElement[] calls = new Throwable().getStackTrace();
        return calls.length > 2 && calls[2].getClassName().equals(className);
    }

    public float[] getVoxels(int x, int y, int z, int w, int h, int d, float[] values) {
        return getVoxels(x, y, z, w, h, d, values, -1);
    }

    public float[] getVoxels(int x, int y, int z, int w, int h, int d, float[] values, int band) {
        if (x < 0 || y < 0 || z < 0 || x + w > getWidth() || y + h > getHeight() || z + d > getSize()) {
            throw new IndexOutOfBoundsException("The box is not within the stack");
        }
        if (values == null || values.length != w * h * d) values = new float[w * h * d];
        for (int k = 0; k < d && w * h > 0; k++) {
            ImageProcessor part = blank(w, h);
            String failure = read(plane(z + k + 1), x, y, part);
            if (failure != null) throw new RuntimeException(failure);
            if (band >= 0) part = part.toFloat(band, null);
            for (int i = 0; i < w * h; i++) values[k * w * h + i] = part.getf(i);
        }
        return values;
    }

    /** Append slices first to last to an ordinary stack. */
    public void copyInto(ImageStack target, int first, int last) {
        for (int n = first; n <= last; n++) target.addSlice(getSliceLabel(n), getProcessor(n));
    }

    public String getSliceLabel(int n) {
        int plane = plane(n);
        String own = (String) ownLabels.get(Integer.valueOf(plane));
        if (own != null) return own;
        int channel = plane % channelNames.length;
        int frame = plane / channelNames.length / depth;
        if (missingViews.get(frame * channelNames.length + channel)) return "missing view";
        return channelNames[channel];
    }

    public void setSliceLabel(String label, int n) {
        if (label == null) ownLabels.remove(Integer.valueOf(plane(n)));
        else ownLabels.put(Integer.valueOf(plane(n)), label);
    }

    public String getFileName(int n) {
        return getSliceLabel(n);
    }

    public void deleteSlice(int n) {
        plane(n);
        int[] kept = new int[planes.length - 1];
        for (int i = 0; i < kept.length; i++) kept[i] = plane(i + 1 < n ? i + 1 : i + 2);
        setIndexes(null);
        planes = kept;
    }

    public void setPixels(Object pixels, int n) {
        // An image hands the plane that it shows back to its stack whenever it moves on. That is no write.
        if (!isCalledBy("ij.ImagePlus")) throw readOnly();
    }

    public void setProcessor(ImageProcessor processor, int n) {
        throw readOnly();
    }

    public void setVoxels(int x, int y, int z, int w, int h, int d, float[] values) {
        throw readOnly();
    }

    public void setVoxels(int x, int y, int z, int w, int h, int d, float[] values, int band) {
        throw readOnly();
    }

    public void addSlice(String label, Object pixels) {
        throw readOnly();
    }

    public void addSlice(String label, ImageProcessor processor) {
        throw readOnly();
    }

    public void addSlice(String label, ImageProcessor processor, int n) {
        throw readOnly();
    }

    private static RuntimeException readOnly() {
        return new UnsupportedOperationException(
                "A BigDataViewer virtual stack is read-only. Image > Duplicate gives a copy to change");
    }

    private int plane(int n) {
        if (n < 1 || n > planes.length) throw new IllegalArgumentException("No slice " + n);
        return planes[translate(n) - 1];
    }

    private ImageProcessor blank(int width, int height) {
        if (getBitDepth() == 8) return new ByteProcessor(width, height);
        if (getBitDepth() == 16) return new ShortProcessor(width, height);
        if (getBitDepth() == 24) return new ColorProcessor(width, height);
        return new FloatProcessor(width, height, new float[width * height], null);
    }

    /** Fill a processor with the rectangle at x, y. Gives null, or what went wrong. */
    private String read(int plane, int x, int y, ImageProcessor target) {
        int lane = takeLane();
        try {
            int width = target.getWidth();
            int rows = Math.max(1, VOXELS_PER_READ / width);
            for (int top = 0; top < target.getHeight(); top += rows) {
                int height = Math.min(rows, target.getHeight() - top);
                Object answer = voxels.read(lane, plane, x, y + top, width, height);
                if (answer instanceof String) return (String) answer;
                BdvPixels.take((ByteBuffer) answer, target.getPixels(), top * width, height * width);
            }
            return null;
        } catch (RuntimeException error) {
            if (!error.getClass().getName().startsWith("py4j.")) throw error;
            return "The Python process that read this image has ended. Import the image again";
        } finally {
            freeLane(lane);
        }
    }

    private static synchronized int takeLane() {
        int lane = busyLanes.nextClearBit(0);
        busyLanes.set(lane);
        return lane;
    }

    private static synchronized void freeLane(int lane) {
        busyLanes.clear(lane);
    }

    private ImageProcessor notice(String failure) {
        if (!failure.equals(lastLogged)) IJ.log(failure);
        lastLogged = failure;
        ImageProcessor notice = blank(getWidth(), getHeight());
        notice.setColor(getBitDepth() == 24 ? 0xFFFFFF : 0xFFFF);
        notice.drawString("Cannot read this plane;\nsee the Log window", 2, 16);
        return notice;
    }
}
