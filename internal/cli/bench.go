package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

type benchCommand struct {
	target bench.Target
	load   bench.Load
	caFile string
	asJSON bool
}

func newBenchCommand() *cobra.Command {
	var b benchCommand
	cmd := &cobra.Command{
		Use:   "bench [ADDRESS]",
		Short: "Measure this broker or any other",
		Long: `Measure the MQTT broker at ADDRESS: first deliveries a second, then latency at a
fixed rate. ADDRESS is host:port or a tcp://, tls://, ws:// or wss:// URL, and
127.0.0.1:1883 by default. The first part loads the broker to its limit.

Publishers send 100 bytes of JSON to TOPIC/RUN/sensorN, and every subscriber gets
them all. A message that is lost, repeated, out of order or changed is an error.
In a name or password, {n} stands for the client's number, from 0.

With --reduced, payloads must arrive as this policy reduces them:

  ` + strings.ReplaceAll(strings.TrimSpace(bench.Policy), "\n", "\n  "),
		Example: `  mqttguard bench --username alice --password secret --topic home/alice
  mqttguard bench 127.0.0.1:1884 --subscribers 50 --qos 1 --json`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              b.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&b.load.Publishers, "publishers", 1, "number of publishers")
	flags.IntVar(&b.load.Subscribers, "subscribers", 1, "number of subscribers")
	flags.IntVar(&b.load.QoS, "qos", 0, "0 or 1")
	flags.DurationVar(&b.load.Duration, "duration", 3*time.Second, "length of each part")
	flags.IntVar(&b.load.Rate, "rate", 10_000, "messages a second for latency; 0 leaves it out")
	flags.IntVar(&b.load.Window, "window", 0, "undelivered messages for each publisher (default 1000 in all)")
	flags.DurationVar(&b.load.Pause, "pause", 0, "rest between reads for throughput; Mosquitto can gain from 1ms")
	flags.StringVar(&b.target.Topic, "topic", "bench", "the `TOPIC` under which to publish")
	flags.StringVarP(&b.target.Publisher.User, "username", "u", "", "log in with this `NAME`")
	flags.StringVarP(&b.target.Publisher.Password, "password", "P", "", "its password (default $MQTTGUARD_PASSWORD)")
	flags.StringVar(&b.target.Subscriber.User, "subscriber-username", "", "another `NAME` for the subscribers")
	flags.StringVar(&b.target.Subscriber.Password, "subscriber-password", "", "its password (default as --password)")
	flags.StringVar(&b.caFile, "ca", "", "trust the certificates in this PEM `FILE`")
	flags.BoolVar(&b.target.Reduced, "reduced", false, "expect reduced payloads")
	flags.BoolVar(&b.asJSON, "json", false, "print the result as JSON")
	return cmd
}

// A benchReport is the output of --json.
type benchReport struct {
	Address             string        `json:"address"`
	Publishers          int           `json:"publishers"`
	Subscribers         int           `json:"subscribers"`
	QoS                 int           `json:"qos"`
	Window              int           `json:"window"`
	Deliveries          int64         `json:"deliveries"`
	DeliveriesPerSecond int64         `json:"deliveries_per_second"`
	Latency             *benchLatency `json:"latency,omitempty"`
}

type benchLatency struct {
	Rate        int   `json:"rate"`
	ReachedRate int64 `json:"reached_rate"`
	P50         int64 `json:"p50_microseconds"`
	P99         int64 `json:"p99_microseconds"`
}

func (b *benchCommand) run(cmd *cobra.Command, args []string) error {
	if err := b.complete(args); err != nil {
		return err
	}
	flood := b.load
	flood.Rate = 0
	result, err := b.measure(cmd, "throughput", flood)
	if err != nil {
		return err
	}
	report := benchReport{
		Address: b.target.Address, Publishers: flood.Publishers, Subscribers: flood.Subscribers, QoS: flood.QoS, Window: flood.Window,
		Deliveries: result.Deliveries, DeliveriesPerSecond: int64(result.PerSecond()),
	}
	if b.load.Rate > 0 {
		if result, err = b.measure(cmd, "latency", b.load); err != nil {
			return err
		}
		report.Latency = &benchLatency{
			Rate: b.load.Rate, ReachedRate: int64(result.PerSecond()) / int64(b.load.Subscribers),
			P50: result.P50.Microseconds(), P99: result.P99.Microseconds(),
		}
	}
	if b.asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return encoder.Encode(report)
	}
	report.print(cmd.OutOrStdout())
	return nil
}

// complete fills in the defaults that depend on other flags, and checks the whole.
func (b *benchCommand) complete(args []string) error {
	b.target.Address = "127.0.0.1:1883"
	if len(args) == 1 {
		b.target.Address = args[0]
	}
	publisher, subscriber := &b.target.Publisher, &b.target.Subscriber
	publisher.Password = cmp.Or(publisher.Password, os.Getenv("MQTTGUARD_PASSWORD"))
	subscriber.User, subscriber.Password = cmp.Or(subscriber.User, publisher.User), cmp.Or(subscriber.Password, publisher.Password)
	// Mosquitto's default queue holds 1000 messages.
	b.load.Window = cmp.Or(b.load.Window, max(1000/max(b.load.Publishers, 1), 1))
	if err := cmp.Or(b.target.Check(), b.load.Check()); err != nil {
		return usagef("%v", err)
	}
	if b.caFile == "" {
		return nil
	}
	certificates, err := os.ReadFile(b.caFile)
	if err != nil {
		return err
	}
	b.target.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	if !b.target.TLS.RootCAs.AppendCertsFromPEM(certificates) {
		return fmt.Errorf("%s holds no PEM certificate", b.caFile)
	}
	return nil
}

// measure runs one part. It shows a moving line on a terminal, and a single one elsewhere.
func (b *benchCommand) measure(cmd *cobra.Command, part string, load bench.Load) (bench.Result, error) {
	const clearLine = "\r\x1b[K"
	w := cmd.ErrOrStderr()
	var progress func(bench.Result)
	fmt.Fprintf(w, "measuring %s for %v", part, load.Duration)
	if file, ok := w.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		progress = func(r bench.Result) {
			fmt.Fprintf(w, clearLine+"measuring %s: %d%%, %s deliveries a second",
				part, min(100*int64(r.Elapsed)/int64(load.Duration), 100), bench.Grouped(int64(r.PerSecond())))
		}
		defer fmt.Fprint(w, clearLine)
	} else {
		fmt.Fprintln(w)
	}
	result, err := bench.Run(cmd.Context(), b.target, load, progress)
	if cmd.Context().Err() != nil {
		err = errors.New("interrupted")
	}
	return result, err
}

func (r benchReport) print(w io.Writer) {
	fmt.Fprintf(w, "broker      %s\n", r.Address)
	fmt.Fprintf(w, "load        %d publishing, %d subscribed, QoS %d, window %d\n", r.Publishers, r.Subscribers, r.QoS, r.Window)
	fmt.Fprintf(w, "throughput  %s deliveries a second (%s verified, none lost)\n", bench.Grouped(r.DeliveriesPerSecond), bench.Grouped(r.Deliveries))
	if l := r.Latency; l != nil {
		fmt.Fprintf(w, "latency     p50 %s µs, p99 %s µs at %s messages a second\n", bench.Grouped(l.P50), bench.Grouped(l.P99), bench.Grouped(int64(l.Rate)))
		if 100*l.ReachedRate < 95*int64(l.Rate) {
			fmt.Fprintf(w, "            only %s a second were reached; try a lower --rate\n", bench.Grouped(l.ReachedRate))
		}
	}
}
