// Copying between ImageJ's pixel arrays and memory that Python shares.
package bdvpython;

import ij.ImageStack;
import java.lang.reflect.Array;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

public class BdvPixels {
    /** Fill a range of an array from the start of the shared memory. */
    static void take(ByteBuffer shared, Object pixels, int at, int count) {
        ByteBuffer bytes = shared.duplicate().order(ByteOrder.nativeOrder());
        if (pixels instanceof byte[]) bytes.get((byte[]) pixels, at, count);
        else if (pixels instanceof short[]) bytes.asShortBuffer().get((short[]) pixels, at, count);
        else if (pixels instanceof float[]) bytes.asFloatBuffer().get((float[]) pixels, at, count);
        else bytes.asIntBuffer().get((int[]) pixels, at, count);
    }

    /** Copy whole rows of slices n, n + step and so on. False if a slice is gone or is not as described. */
    public static boolean give(ImageStack stack, int n, int step, int slices, int planeSize, int voxelBytes,
            int at, int count, ByteBuffer shared) {
        ByteBuffer bytes = shared.duplicate().order(ByteOrder.nativeOrder());
        for (int k = 0; k < slices; k++) {
            Object pixels = stack.getPixels(n + k * step);
            if (pixels == null || Array.getLength(pixels) != planeSize) return false;
            if (voxelBytes != (pixels instanceof byte[] ? 1 : pixels instanceof short[] ? 2 : 4)) return false;
            ((java.nio.Buffer) bytes).position(k * count * voxelBytes); // Java 8 lacks ByteBuffer's own
            if (pixels instanceof byte[]) bytes.put((byte[]) pixels, at, count);
            else if (pixels instanceof short[]) bytes.asShortBuffer().put((short[]) pixels, at, count);
            else if (pixels instanceof float[]) bytes.asFloatBuffer().put((float[]) pixels, at, count);
            else bytes.asIntBuffer().put((int[]) pixels, at, count);
        }
        return true;
    }
}
