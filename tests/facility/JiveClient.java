// Operates the real Jive and ATKPanel. Each line of input names a method and its texts, between tabs.

import fr.esrf.tangoatk.core.ICommand;
import fr.esrf.tangoatk.widget.attribute.NumberScalarWheelEditor;
import fr.esrf.tangoatk.widget.attribute.SimpleScalarViewer;
import fr.esrf.tangoatk.widget.command.AnyCommandViewer;
import fr.esrf.tangoatk.widget.command.CommandComboViewer;
import java.awt.*;
import java.awt.event.*;
import java.io.*;
import java.lang.reflect.*;
import java.util.*;
import java.util.List;
import java.util.concurrent.*;
import javax.swing.*;

public class JiveClient {
    static atkpanel.MainPanel panel;
    static final List<String> dialogs = new CopyOnWriteArrayList<>();

    public static void main(String[] unused) throws Exception {
        new javax.swing.Timer(100, event -> dismissMessages()).start();
        var input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            String[] words = line.split("\t", -1);
            Object[] texts = Arrays.copyOfRange(words, 1, words.length);
            Class<?>[] types = Collections.nCopies(texts.length, String.class).toArray(Class[]::new);
            try {
                Object result = JiveClient.class.getDeclaredMethod(words[0], types).invoke(null, texts);
                System.out.println("result " + json(result));
            } catch (Exception error) {
                error.printStackTrace();
                System.out.println("result " + json(Map.of("failed", "" + error.getCause())));
            }
        }
        System.exit(0);
    }

    // ATKPanel

    static void open(String device, String view) throws Exception {
        if (panel != null) onScreen(() -> { panel.doFileQuit(); return null; });
        panel = new atkpanel.MainPanel(device, atkpanel.MainPanel.NO_SPLASH, false, true);
        onScreen(() -> { panel.setExpertView(view.equals("expert")); return null; });
    }

    /** The number that each setter's digits spell, and the range that it takes. */
    static Object setters() throws Exception {
        return onScreen(() -> {
            var found = new TreeMap<String, Object>();
            for (var wheel : all(panel, NumberScalarWheelEditor.class)) {
                var digits = new StringBuilder(wheel.getValue() < 0 ? "-" : "");
                call(wheel, "computeValueFormatted");
                for (int i = 0; i < (int) field(wheel, "nbButton"); i++) {
                    if (i == (int) field(wheel, "intNumber")) digits.append('.');
                    digits.append(call(wheel, "getDigit", i));
                }
                found.put(wheel.getModel().getNameSansDevice(), Map.of(
                    "shown", digits.toString().replace(' ', '0'),
                    "low", field(wheel, "minValue"), "high", field(wheel, "maxValue")));
            }
            return found;
        });
    }

    static Object readings() throws Exception {
        return onScreen(() -> {
            var found = new TreeMap<String, Object>();
            for (var viewer : all(panel, SimpleScalarViewer.class)) {
                var model = viewer.getNumberModel() != null ? viewer.getNumberModel() : viewer.getStringModel();
                if (model != null) found.put(model.getNameSansDevice(), viewer.getText());
            }
            return found;
        });
    }

    /** The numbers whose text lies beyond the window's right edge. A field centres its text. */
    static Object hiddenReadings() throws Exception {
        return onScreen(() -> {
            panel.validate();
            var found = new ArrayList<String>();
            for (var viewer : all(panel, SimpleScalarViewer.class)) {
                int text = viewer.getFontMetrics(viewer.getFont()).stringWidth(viewer.getText());
                int end = SwingUtilities.convertPoint(viewer, (viewer.getWidth() + text) / 2, 0, panel).x;
                if (viewer.getNumberModel() != null && end > panel.getWidth())
                    found.add(viewer.getNumberModel().getNameSansDevice());
            }
            return found;
        });
    }

    /** Types into a setter, and presses Enter. */
    static void enter(String attribute, String text) throws Exception {
        onScreen(() -> {
            var wheel = setter(attribute);
            for (char key : (text + "\n").toCharArray()) {
                int code = key == '\n' ? KeyEvent.VK_ENTER : KeyEvent.VK_UNDEFINED;
                var event = new KeyEvent(wheel, KeyEvent.KEY_PRESSED, 0, 0, code, key);
                for (var listener : wheel.getKeyListeners()) listener.keyPressed(event);
            }
            return null;
        });
    }

    /** Clicks the arrow above the digit that is worth ten to the given power. */
    static void clickUp(String attribute, String power) throws Exception {
        onScreen(() -> {
            var wheel = setter(attribute);
            int digit = (int) field(wheel, "intNumber") - 1 - Integer.parseInt(power);
            return click(((Component[]) field(wheel, "buttons_up"))[digit]);
        });
    }

    /** Picks a command from the panel's list, and gives it the arguments between commas. */
    static void command(String name, String arguments) throws Exception {
        onScreen(() -> {
            var list = all(panel, CommandComboViewer.class).get(0);
            for (int i = 0; i < list.getItemCount(); i++)
                if (((ICommand) list.getItemAt(i)).getNameSansDevice().equals(name)) list.setSelectedIndex(i);
            if (arguments.isEmpty()) return null;
            var input = (Container) field((AnyCommandViewer) field(list, "acv"), "commandInput");
            String[] items = arguments.split(",");
            for (var text : all(input, JTextField.class)) text.setText(arguments);
            for (var table : all(input, JTable.class))
                for (int i = 0; i < items.length; i++) table.getModel().setValueAt(items[i], i, 1);
            var execute = (JButton) field(input, "executeButton");
            if (execute.getActionListeners().length > 0) execute.doClick();
            else click(execute);
            return null;
        });
    }

    // Jive

    /** Runs a command in Test Device, and returns what its console shows. */
    static Object testDevice(String device, String name, String arguments) throws Exception {
        return onScreen(() -> {
            var window = new jive.ExecDev(device);
            var commands = all(window, Class.forName("jive.CommandPanel")).get(0);
            var list = (JList<?>) field(commands, "commandList");
            list.setSelectedValue(name, false);
            if (!name.equals(list.getSelectedValue())) throw new NoSuchElementException(name);
            ((JComboBox<?>) field(commands, "arginCombo")).setSelectedItem(arguments);
            ((JButton) field(commands, "executeBtn")).doClick();
            return ((JTextArea) field(field(commands, "console"), "textArea")).getText();
        });
    }

    /** Clicks Next through the wizard's properties. Returns each one's value and help. */
    static Object wizard(String server, String className, String device) throws Exception {
        var wizard = onScreen(() -> new jive.DevWizard((Frame) null));
        return onScreen(() -> {
            wizard.setModal(false);
            wizard.showDeviceWizard(server, className, device);
            var found = new TreeMap<String, Object>();
            for (Object page : (List<?>) field(wizard, "allPanels")) {
                if (!page.getClass().getSimpleName().equals("PropertyPanel")) continue;
                found.put((String) field(page, "name"), Map.of(
                    "value", ((JTextArea) field(page, "propValue")).getText(), "help", field(page, "description")));
                ((JButton) field(wizard, "nextButton")).doClick();
            }
            wizard.dispose();
            return found;
        });
    }

    /** Saves a picture of Jive on a device, with the open panel beside it. Returns what is selected. */
    static Object photograph(String device, String file) throws Exception {
        var jive = onScreen(() -> new jive3.MainPanel(false, false));
        var both = onScreen(() -> {
            jive.goToDeviceNode(device);
            jive.setBounds(0, 0, 620, panel.getHeight());
            jive.validate();
            for (var split : all(jive, JSplitPane.class)) split.setDividerLocation(230);
            panel.setLocation(jive.getWidth() + 4, 0);
            return jive.getBounds().union(panel.getBounds());
        });
        var robot = new Robot();
        robot.delay(2000); // Nothing tells when the windows have been painted.
        javax.imageio.ImageIO.write(robot.createScreenCapture(both), "png", new File(file));
        return onScreen(() -> {
            jive.dispose();
            return all(jive, JTree.class).stream().map(tree -> "" + tree.getSelectionPath()).toList();
        });
    }

    // Swing

    /** The texts of the messages that have popped up since the last call. */
    static Object messages() {
        var found = List.copyOf(dialogs);
        dialogs.removeAll(found);
        return found;
    }

    static void dismissMessages() {
        for (var window : Window.getWindows()) {
            if (window instanceof JDialog dialog && dialog.isModal() && dialog.isShowing()) {
                var texts = new ArrayList<String>();
                for (var label : all(dialog, JLabel.class)) texts.add(label.getText());
                for (var area : all(dialog, JTextArea.class)) texts.add(area.getText());
                dialogs.add(dialog.getTitle() + " " + texts);
                dialog.setVisible(false);
            }
        }
    }

    static NumberScalarWheelEditor setter(String attribute) {
        return all(panel, NumberScalarWheelEditor.class).stream()
            .filter(wheel -> wheel.getModel().getNameSansDevice().equals(attribute)).findFirst().get();
    }

    static Object click(Component button) {
        for (var listener : button.getMouseListeners())
            listener.mouseClicked(new MouseEvent(button, MouseEvent.MOUSE_CLICKED, 0, 0, 1, 1, 1, false));
        return null;
    }

    static <T> T onScreen(Callable<T> work) throws Exception {
        var task = new FutureTask<>(work);
        SwingUtilities.invokeLater(task);
        return task.get();
    }

    static <T> List<T> all(Component root, Class<T> type) {
        var found = new ArrayList<T>();
        if (type.isInstance(root)) found.add(type.cast(root));
        if (root instanceof Container parent)
            for (var child : parent.getComponents()) found.addAll(all(child, type));
        return found;
    }

    static Object field(Object owner, String name) throws Exception {
        for (Class<?> type = owner.getClass(); type != null; type = type.getSuperclass())
            for (var field : type.getDeclaredFields())
                if (field.getName().equals(name) && field.trySetAccessible()) return field.get(owner);
        throw new NoSuchFieldException(name);
    }

    static Object call(NumberScalarWheelEditor wheel, String name, Object... arguments) throws Exception {
        for (var method : wheel.getClass().getSuperclass().getDeclaredMethods())
            if (method.getName().equals(name) && method.trySetAccessible()) return method.invoke(wheel, arguments);
        throw new NoSuchMethodException(name);
    }

    static String json(Object value) {
        if (value == null || value instanceof Number) return String.valueOf(value);
        var items = new StringJoiner(", ");
        if (value instanceof Map<?, ?> map) {
            map.forEach((key, item) -> items.add(json(key) + ": " + json(item)));
            return "{" + items + "}";
        }
        if (value instanceof List<?> list) {
            list.forEach(item -> items.add(json(item)));
            return "[" + items + "]";
        }
        var text = new StringBuilder();
        value.toString().chars().forEach(c -> text.append(String.format("\\u%04x", c)));
        return "\"" + text + "\"";
    }
}
