package cli

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/broker"
)

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the broker",
		Long: `Run the broker until Ctrl-C or SIGTERM. Policies, passwords and certificates
reload when their files change, and on SIGHUP. The log goes to standard error.`,
		Example: `  mqttguard serve
  mqttguard serve -c /etc/mqttguard/mqttguard.yaml --log-format json`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	level := choiceFlag(cmd, "log-level", "the least important lines to log", "info", "debug", "warn", "error")
	format := choiceFlag(cmd, "log-format", "the form of log lines", "text", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return serve(cmd, newLog(cmd.ErrOrStderr(), *format, logLevels[*level]))
	}
	return cmd
}

func newLog(w io.Writer, format string, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func serve(cmd *cobra.Command, log *slog.Logger) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // before the start, so that an early one is not fatal
	defer signal.Stop(hangups)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not take the broker with it

	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	limitHeadroom()
	b, err := broker.Start(cfg, broker.Options{Log: log})
	if err != nil {
		return err
	}
	for {
		select {
		case <-hangups:
			_ = b.Reload() // logs its own outcome, and keeps the old files on a failure
		case <-cmd.Context().Done():
			return b.Close()
		}
	}
}
