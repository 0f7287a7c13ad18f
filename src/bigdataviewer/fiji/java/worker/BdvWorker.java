// The Python process that runs our commands for an ordinary ImageJ. `worker.py` is the other side.
package bdvpython;

import ij.IJ;
import java.io.BufferedReader;
import java.io.File;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetAddress;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.OpenOption;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import py4j.JavaServer;
import py4j.Py4JException;
import py4j.reflection.ReflectionUtil;
import py4j.reflection.RootClassLoadingStrategy;

public class BdvWorker implements Runnable {
    private static final String LISTENING = "bigdataviewer listens ";
    private static BdvWorker current;

    /** The worker ends when its standard input does, which is when this process ends, however that happens. */
    private final Process process;

    private final CountDownLatch settled = new CountDownLatch(1);
    private volatile Consumer commands;
    private volatile String lastOutput = "It said nothing.";
    private BdvConnections connections;
    private JavaServer server;

    private BdvWorker(Process process) {
        this.process = process;
    }

    /** The worker, started if there is none or it has died. */
    static synchronized BdvWorker running() throws Exception {
        if (current != null && current.process.isAlive()) return current;
        Properties settings = BdvPlugin.settings();
        String cause;
        IJ.showStatus("Starting Python...");
        try {
            BdvWorker worker = new BdvWorker(launcher(settings).start());
            // py4j's threads descend from this one, so that they too let Java end.
            Thread watcher = new Thread(worker, "bigdataviewer worker");
            watcher.setDaemon(true);
            watcher.start();
            worker.settled.await(5L, TimeUnit.MINUTES);
            if (worker.commands != null) {
                current = worker;
                return worker;
            }
            worker.process.destroyForcibly();
            cause = worker.lastOutput;
        } catch (IOException error) {
            cause = "It is gone, or cannot be run.";
        } finally {
            IJ.showStatus("");
        }
        throw new IOException("Cannot start " + settings.getProperty("python") + "\n" + cause + "\n \n"
                + "In the Python environment that has bigdataviewer, run this, and restart ImageJ:\n"
                + "bdv fiji install \"" + folder() + "\"");
    }

    private static ProcessBuilder launcher(Properties settings) {
        List words = new ArrayList();
        while (settings.containsKey("word." + words.size())) words.add(settings.getProperty("word." + words.size()));
        ProcessBuilder launcher = new ProcessBuilder(words).redirectErrorStream(true);
        Map environment = launcher.environment();
        environment.remove("PYTHONHOME"); // Fiji may have set them for a Python of its own
        environment.remove("PYTHONPATH");
        if (settings.containsKey("PYTHONPATH")) environment.put("PYTHONPATH", settings.getProperty("PYTHONPATH"));
        return launcher;
    }

    private static String folder() throws Exception {
        File jar = new File(new BdvPlugin().getClass().getProtectionDomain().getCodeSource().getLocation().toURI());
        return jar.getParentFile().getParent();
    }

    /** Python calls back on this thread, to which the macro's options belong. */
    void runCommand(String name) throws Exception {
        try {
            commands.accept(name);
        } catch (Py4JException error) {
            if (!process.waitFor(2L, TimeUnit.SECONDS)) throw error;
            throw new IOException("The Python process ended during this command. The next command starts a new one.");
        }
    }

    /** Follow the worker's output until it ends. */
    public void run() {
        try {
            BufferedReader output = new BufferedReader(new InputStreamReader(process.getInputStream(), "UTF-8"));
            for (String line = output.readLine(); line != null; line = output.readLine()) {
                if (commands == null && line.startsWith(LISTENING)) {
                    connect(line.substring(LISTENING.length()).split(" "));
                } else if (line.trim().length() > 0) {
                    lastOutput = line;
                    System.err.println(line);
                }
            }
            int code = process.waitFor();
            if (commands != null) {
                IJ.log(BdvPlugin.TITLE + ": the Python process has ended, with code " + code
                        + ". Import any open virtual stacks again; the next command starts a new process.");
            }
        } catch (Exception error) {
            lastOutput = error.toString();
            process.destroyForcibly();
        } finally {
            settled.countDown();
            disconnect();
        }
    }

    /** Both sides listen on loopback, and answer only whoever has the token, which travels by the pipe. */
    private void connect(String[] portAndToken) throws Exception {
        ReflectionUtil.setClassLoadingStrategy(new RootClassLoadingStrategy()); // a thread's loader lacks plugins
        String token = portAndToken[1];
        connections = new BdvConnections(InetAddress.getByName("127.0.0.1"), Integer.parseInt(portAndToken[0]), token);
        server = new JavaServer(null, 0, 0, 0, null, connections, token);
        connections.setGateway(server.getGateway());
        connections.setJavaServer(server);
        server.start(true);
        process.getOutputStream().write((server.getListeningPort() + "\n").getBytes("UTF-8"));
        process.getOutputStream().flush();
        Class[] interfaces = new Class[] {Class.forName("java.util.function.Consumer")};
        commands = (Consumer) connections.getPythonServerEntryPoint(server.getGateway(), interfaces);
        settled.countDown();
    }

    private void disconnect() {
        if (server == null) return;
        server.shutdown();
        connections.close(true);
    }

    /** For Python, which shares pixels through this file. */
    public static ByteBuffer map(String path) throws IOException {
        OpenOption[] options = new OpenOption[] {StandardOpenOption.READ, StandardOpenOption.WRITE};
        FileChannel file = FileChannel.open(new File(path).toPath(), options);
        try {
            return file.map(java.nio.channels.FileChannel.MapMode.READ_WRITE, 0L, file.size());
        } finally {
            file.close();
        }
    }
}
