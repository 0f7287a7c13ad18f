// The connections to the worker, one for each Java thread that calls it.
package bdvpython;

import java.net.InetAddress;
import java.util.HashMap;
import java.util.Iterator;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import javax.net.SocketFactory;
import py4j.Py4JClientConnection;
import py4j.PythonClient;

/** py4j would keep each for good, with a Python thread behind it, and ImageJ starts a thread for every command. */
public class BdvConnections extends PythonClient {
    private final Map byThread = new HashMap();

    BdvConnections(InetAddress address, int port, String token) {
        super(null, null, port, address, 30L, TimeUnit.SECONDS, SocketFactory.getDefault(), null, true, 0, token);
    }

    protected void giveBackConnection(Py4JClientConnection connection) {
        keep(connection);
    }

    private synchronized void keep(Py4JClientConnection connection) {
        if (byThread.put(Thread.currentThread(), connection) == null) close(false);
    }

    /** Close the connections of threads that have ended, or all. */
    synchronized void close(boolean all) {
        for (Iterator threads = byThread.keySet().iterator(); threads.hasNext();) {
            Thread thread = (Thread) threads.next();
            if (all || !thread.isAlive()) {
                ((Py4JClientConnection) byThread.get(thread)).shutdown();
                threads.remove();
            }
        }
    }
}
