// A lazy ImgLib2 image for Ops, which create their outputs through a factory that a LazyCellImg lacks.
package bdvpython;

import net.imglib2.RandomAccessibleInterval;
import net.imglib2.img.Img;
import net.imglib2.img.ImgFactory;
import net.imglib2.img.cell.CellGrid;
import net.imglib2.img.cell.LazyCellImg;
import net.imglib2.type.NativeType;
import net.imglib2.util.ImgUtil;

public class BdvImg extends LazyCellImg {
    private final ImgFactory outputs;

    public BdvImg(CellGrid grid, NativeType type, BdvCells cells, ImgFactory outputs) {
        super(grid, type, cells);
        this.outputs = outputs;
    }

    public ImgFactory factory() {
        return outputs;
    }

    public Img copy() {
        Img copy = outputs.create(dimensionsAsLongArray());
        ImgUtil.copy((RandomAccessibleInterval) this, copy);
        return copy;
    }
}
