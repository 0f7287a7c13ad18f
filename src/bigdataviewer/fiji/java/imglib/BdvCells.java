// The cells of a lazy ImgLib2 image, kept in Java so that a hit does not call Python.
package bdvpython;

import java.lang.ref.Reference;
import java.lang.ref.SoftReference;
import java.util.LinkedHashMap;
import java.util.function.LongFunction;

public class BdvCells implements net.imglib2.img.cell.LazyCellImg.Get {
    private final LongFunction loader;
    private final long capacity;

    /** Least recently used first. The references are soft, so that many images together cannot fill the heap. */
    private final LinkedHashMap cells = new LinkedHashMap(16, 0.75f, true);

    public BdvCells(LongFunction loader, long capacity) {
        this.loader = loader;
        this.capacity = capacity;
    }

    public Object get(long index) {
        Long key = Long.valueOf(index);
        Object cell = kept(key);
        if (cell == null) {
            cell = loader.apply(index);
            keep(key, cell);
        }
        return cell;
    }

    private synchronized Object kept(Long key) {
        Reference reference = (Reference) cells.get(key);
        if (reference == null) return null;
        return reference.get();
    }

    private synchronized void keep(Long key, Object cell) {
        cells.put(key, new SoftReference(cell));
        if (cells.size() > capacity) cells.remove(cells.keySet().iterator().next());
    }
}
