// Keeps one JVM of EXIficient for a test suite: java -cp EXICodec.jar Reference.java
//
// A request is a line of fields between tabs, "encode|decode LENGTH KEY=VALUE...", and LENGTH bytes.
// A reply is a line "ok|error LENGTH NANOSECONDS", and LENGTH bytes. `factory` has the keys.

import com.siemens.ct.exi.core.*;
import com.siemens.ct.exi.core.exceptions.EXIException;
import com.siemens.ct.exi.core.grammars.Grammars;
import com.siemens.ct.exi.core.helpers.DefaultEXIFactory;
import com.siemens.ct.exi.grammars.GrammarFactory;
import com.siemens.ct.exi.main.api.sax.*;
import java.io.*;
import java.nio.charset.StandardCharsets;
import java.util.*;
import javax.xml.parsers.SAXParserFactory;
import javax.xml.transform.*;
import javax.xml.transform.stream.StreamResult;
import org.apache.xerces.xni.parser.XMLInputSource;
import org.xml.sax.*;

public class Reference {
    static final Map<String, Grammars> COMPILED = new HashMap<>();

    public static void main(String[] arguments) throws IOException {
        InputStream in = new BufferedInputStream(System.in);
        OutputStream out = new BufferedOutputStream(new FileOutputStream(FileDescriptor.out));
        System.setOut(System.err);
        for (String line; (line = readLine(in)) != null; out.flush()) {
            String[] fields = line.split("\t");
            byte[] input = in.readNBytes(Integer.parseInt(fields[1])), output;
            String status = "ok";
            long start = System.nanoTime();
            try {
                EXIFactory factory = factory(Arrays.copyOfRange(fields, 2, fields.length));
                output = fields[0].equals("encode") ? encode(factory, input) : decode(factory, input);
            } catch (Throwable error) {
                status = "error";
                output = error.toString().getBytes(StandardCharsets.UTF_8);
            }
            out.write((status + " " + output.length + " " + (System.nanoTime() - start) + "\n").getBytes());
            out.write(output);
        }
    }

    static String readLine(InputStream in) throws IOException {
        ByteArrayOutputStream line = new ByteArrayOutputStream();
        for (int next; (next = in.read()) != '\n'; line.write(next)) {
            if (next < 0) return null;
        }
        return line.toString(StandardCharsets.UTF_8);
    }

    static EXIFactory factory(String[] settings) throws EXIException {
        EXIFactory factory = DefaultEXIFactory.newInstance();
        Map<String, String> files = new HashMap<>();
        String file = null, id = null;
        for (String setting : settings) {
            String key = setting.split("=", 2)[0], value = setting.split("=", 2)[1];
            switch (key) {
                case "alignment" -> factory.setCodingMode(switch (value) {
                    case "bit-packed" -> CodingMode.BIT_PACKED;
                    case "byte-aligned" -> CodingMode.BYTE_PACKED;
                    case "pre-compression" -> CodingMode.PRE_COMPRESSION;
                    case "compressed" -> CodingMode.COMPRESSION;
                    default -> throw new IllegalArgumentException(setting);
                });
                case "preserve" -> factory.getFidelityOptions().setFidelity(switch (value) {
                    case "comments" -> FidelityOptions.FEATURE_COMMENT;
                    case "pis" -> FidelityOptions.FEATURE_PI;
                    case "dtd" -> FidelityOptions.FEATURE_DTD;
                    case "prefixes" -> FidelityOptions.FEATURE_PREFIX;
                    case "lexical-values" -> FidelityOptions.FEATURE_LEXICAL_VALUE;
                    default -> throw new IllegalArgumentException(setting);
                }, true);
                case "header" -> factory.getEncodingOptions().setOption(switch (value) {
                    case "cookie" -> EncodingOptions.INCLUDE_COOKIE;
                    case "options" -> EncodingOptions.INCLUDE_OPTIONS;
                    case "schema-id" -> EncodingOptions.INCLUDE_SCHEMA_ID;
                    default -> throw new IllegalArgumentException(setting);
                });
                case "encoding-option" -> factory.getEncodingOptions().setOption(value);
                case "feature" -> factory.getFidelityOptions().setFidelity(value, true);
                case "fragment" -> factory.setFragment(Boolean.parseBoolean(value));
                case "block-size" -> factory.setBlockSize(Integer.parseInt(value));
                case "value-max-length" -> factory.setValueMaxLength(Integer.parseInt(value));
                case "value-capacity" -> factory.setValuePartitionCapacity(Integer.parseInt(value));
                case "schema" -> file = value;
                case "schema-id" -> id = value;
                case "known" -> files.put(value.split("=", 2)[0], value.split("=", 2)[1]);
                default -> throw new IllegalArgumentException(setting);
            }
        }
        if (file != null) {
            factory.setGrammars(grammars(file, id));
            files.put(id, file);
        }
        factory.setSchemaIdResolver(named -> {
            if (named == null) return GrammarFactory.newInstance().createSchemaLessGrammars();
            if (named.isEmpty()) return grammars("", named);
            if (!files.containsKey(named)) throw new EXIException("no schema has the id " + named);
            return grammars(files.get(named), named);
        });
        return factory;
    }

    /** No file stands for the built-in types. An import by URL is read from beside the schema, never fetched. */
    static Grammars grammars(String file, String id) throws EXIException {
        if (file.isEmpty()) return GrammarFactory.newInstance().createXSDTypesOnlyGrammars();
        String key = id + "\t" + file + "\t" + new File(file).lastModified();
        if (!COMPILED.containsKey(key)) {
            Grammars grammars = GrammarFactory.newInstance().createGrammars(file, wanted -> {
                String location = wanted.getLiteralSystemId();
                if (location == null || !location.contains("://") || location.startsWith("file:")) return null;
                File beside = new File(new File(file).getParentFile(), new File(location).getName());
                return new XMLInputSource(null, beside.toURI().toString(), null);
            });
            if (id != null) grammars.setSchemaId(id);
            COMPILED.put(key, grammars);
        }
        return COMPILED.get(key);
    }

    static byte[] encode(EXIFactory factory, byte[] xml) throws Exception {
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        EXIResult result = new EXIResult(factory);
        result.setOutputStream(out);
        SAXParserFactory parsers = SAXParserFactory.newInstance();
        parsers.setNamespaceAware(true);
        XMLReader parser = parsers.newSAXParser().getXMLReader();
        parser.setEntityResolver((publicId, systemId) -> new InputSource(new StringReader("")));
        parser.setContentHandler(result.getHandler());
        parser.setProperty("http://xml.org/sax/properties/lexical-handler", result.getHandler());
        parser.setProperty("http://xml.org/sax/properties/declaration-handler", result.getHandler());
        parser.setDTDHandler((DTDHandler) result.getHandler());
        parser.parse(new InputSource(new ByteArrayInputStream(xml)));
        return out.toByteArray();
    }

    static byte[] decode(EXIFactory factory, byte[] exi) throws Exception {
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        EXISource source = new EXISource(factory);
        source.setInputSource(new InputSource(new ByteArrayInputStream(exi)));
        source.getXMLReader().setEntityResolver((publicId, systemId) -> new InputSource(new StringReader("")));
        Transformer copier = TransformerFactory.newInstance().newTransformer();
        copier.setOutputProperty(OutputKeys.METHOD, "xml");
        copier.setOutputProperty(OutputKeys.OMIT_XML_DECLARATION, "yes");
        copier.transform(source, new StreamResult(out));
        return out.toByteArray();
    }
}
