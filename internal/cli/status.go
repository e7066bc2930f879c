package cli

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/control"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how the running broker is doing",
		Long: `Ask the running broker how it is doing, through the socket in its data folder.
The exit code is 1 if none is running, or if it cannot save.`,
		Example:           "  mqttguard status\n  mqttguard status --data-dir /var/lib/mqttguard --json",
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := cmd.Flags().Bool("json", false, "print the status as JSON")
	withDataDir(cmd, func(folder string, _ []string) error {
		status, err := control.AskStatus(cmd.Context(), folder)
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), status)
		} else {
			printStatus(cmd.OutOrStdout(), &status)
		}
		if err == nil && !status.Ready {
			return errReported
		}
		return err
	})
	return cmd
}

// withDataDir makes cmd run on the configuration's data folder, or on that of --data-dir.
func withDataDir(cmd *cobra.Command, run func(folder string, args []string) error) {
	folder := cmd.Flags().String("data-dir", "", "use this data `FOLDER`, and read no configuration")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *folder != "" {
			return run(*folder, args)
		}
		cfg, err := loadConfig(cmd)
		if err != nil {
			return err
		}
		return run(cfg.DataDir, args)
	}
}

func printStatus(w io.Writer, s *control.Status) {
	line := func(name, value string) { fmt.Fprintf(w, "%-10s %s\n", name, value) }
	state := "ready"
	if !s.Ready {
		state = "not ready"
	}
	line("Broker", fmt.Sprintf("%s, running for %s as process %d", state, time.Since(s.Started).Round(time.Second), s.PID))
	line("Listening", strings.Join(s.Listeners, ", "))
	line("Policies", fmt.Sprintf("revision %s, loaded %s", s.Revision, s.Loaded.Local().Format(time.DateTime)))
	line("Clients", fmt.Sprintf("%d connected, %s, %s", s.Connections, counted(s.Sessions, "session"), counted(s.Subscriptions, "subscription")))
	line("Messages", fmt.Sprintf("%d received, %d sent, %d dropped", s.Received, s.Sent, s.Dropped))
	line("Retained", describeUsage(s.Retained, "message"))
	line("Queued", describeUsage(s.Queued, "message"))
	context := describeUsage(s.Context, "value")
	if s.Retained.Count > 0 {
		context += "; retained messages serve as values too"
	}
	line("Context", context)
	if s.Upstream != nil {
		line("Upstream", describePeer(s.Upstream, "message"))
	}
	if s.InfluxDB != nil {
		line("InfluxDB", describePeer(s.InfluxDB, "point"))
	}
	for _, problem := range s.Problems {
		line("Problem", red.paint(w, problem))
	}
}

func describeUsage(u control.Usage, thing string) string {
	return fmt.Sprintf("%s, %s of %s", counted(u.Count, thing), describeSize(u.Bytes), describeSize(u.MaxBytes))
}

func describePeer(p *control.Peer, thing string) string {
	if p.Working {
		return fmt.Sprintf("working, %s waiting", counted(p.Waiting, thing))
	}
	return fmt.Sprintf("not working, %s waiting", counted(p.Waiting, thing))
}

func describeSize(bytes int64) string {
	size, unit := float64(bytes), "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if size >= 1024 {
			size, unit = size/1024, larger
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0") + " " + unit
}

func counted[N int | int64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
