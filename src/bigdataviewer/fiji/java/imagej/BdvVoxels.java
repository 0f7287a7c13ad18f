// What a virtual stack asks of Python.
package bdvpython;

public interface BdvVoxels {
    /**
     * A rectangle of a plane, as a ByteBuffer in native order, or a String that says why it cannot be read.
     * The buffer is valid until the next read in the same lane.
     */
    Object read(int lane, int plane, int x, int y, int width, int height);
}
