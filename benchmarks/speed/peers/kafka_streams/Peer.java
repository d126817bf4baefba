// The z test under Bonferroni in Kafka Streams, stateful and exactly once.

import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

public class Peer {
  static final double PRIOR_SIZE = 4;
  static final CountDownLatch DONE = new CountDownLatch(1);
  static long records, seen, began, halfway, ended;
  static double threshold;

  public static class Observation {
    public String id;
    public double value;
  }

  static class Test extends ContextualProcessor<byte[], byte[], String, String> {
    private final ObjectReader reader = new ObjectMapper().readerFor(Observation.class);
    private KeyValueStore<String, byte[]> sums;

    @Override
    public void init(ProcessorContext<String, String> context) {
      super.init(context);
      sums = context.getStateStore("sums");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
      if (++seen == 1) began = System.nanoTime();
      if (seen == records / 2) halfway = System.nanoTime();
      try {
        test(reader.readValue(record.value()), record.timestamp());
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
      if (seen == records) {
        ended = System.nanoTime();
        DONE.countDown();
      }
    }

    private void test(Observation observation, long timestamp) {
      byte[] stored = sums.get(observation.id);
      ByteBuffer state = ByteBuffer.wrap(stored == null ? new byte[17] : stored.clone());
      if (state.get(16) == 1) return;
      long n = state.getLong(0) + 1;
      double total = state.getDouble(8) + observation.value;
      boolean rejected = (total * total / (n + PRIOR_SIZE) - Math.log1p(n / PRIOR_SIZE)) / 2 >= threshold;
      sums.put(observation.id, state.putLong(n).putDouble(total).put((byte) (rejected ? 1 : 0)).array());
      if (rejected) context().forward(new Record<>(observation.id, Long.toString(n), timestamp));
    }
  }

  public static void main(String[] arguments) throws InterruptedException {
    String group = arguments[1];
    records = Long.parseLong(arguments[2]);
    threshold = Math.log(Integer.parseInt(arguments[3]) / 0.05);
    var store = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("sums"), Serdes.String(), Serdes.ByteArray());
    var topology = new Topology()
        .addSource("in", new ByteArrayDeserializer(), new ByteArrayDeserializer(), "records")
        .addProcessor("test", Test::new, "in")
        .addStateStore(store.withCachingEnabled(), "test")
        .addSink("out", group, new StringSerializer(), new StringSerializer(), "test");
    var settings = new Properties();
    settings.put("bootstrap.servers", arguments[0]);
    settings.put("application.id", group);
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("commit.interval.ms", arguments[5]);
    settings.put("state.dir", arguments[4] + "/streams");
    try (var streams = new KafkaStreams(topology, settings)) {
      streams.setUncaughtExceptionHandler(error -> {
        error.printStackTrace();
        Runtime.getRuntime().halt(1);
        return null;
      });
      streams.start();
      DONE.await();
    }
    System.out.println("{\"rate\": " + records * 1e9 / (ended - began)
        + ", \"warm_rate\": " + records / 2 * 1e9 / (ended - halfway) + "}");
  }
}
