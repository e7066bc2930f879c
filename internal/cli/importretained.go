package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/cli/retainedimport"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/engine"
	"github.com/mqttguard/mqttguard/internal/files/certs"
	"github.com/mqttguard/mqttguard/internal/mqtt/client"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

type importRetainedCommand struct {
	source retainedimport.Source
	tls    config.UpstreamTLS
}

func newImportRetainedCommand() *cobra.Command {
	var c importRetainedCommand
	cmd := &cobra.Command{
		Use:   "retained URL",
		Short: "Copy a running broker's retained messages into the data folder",
		Long: `Copy the retained messages that a login may read from a running broker into the
data folder, while mqttguard is stopped. A topic that has one already keeps it.
URL is host:port, or starts with tcp://, tls://, ws:// or wss://.`,
		Example:           "  mqttguard import retained tcp://127.0.0.1:1883 -u admin -P secret",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return c.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&c.source.Username, "username", "u", "", "log in with this `NAME`")
	flags.StringVarP(&c.source.Password, "password", "P", "", "its password (default $MQTTGUARD_PASSWORD)")
	flags.StringVar(&c.source.Filter, "topic", "#", "copy only the topics of this `FILTER`")
	flags.StringVar(&c.tls.CA, "ca", "", "trust the certificates in this PEM `FILE`")
	flags.StringVar(&c.tls.Cert, "cert", "", "log in with the certificate in this PEM `FILE`")
	flags.StringVar(&c.tls.Key, "key", "", "the `FILE` with its private key")
	cmd.MarkFlagsRequiredTogether("cert", "key")
	return cmd
}

func (c *importRetainedCommand) complete(url string) (err error) {
	if !strings.Contains(url, "://") {
		url = "tcp://" + url
	}
	if c.source.Address, err = client.ParseAddress(url); err != nil {
		return usageError{err}
	}
	if err := topic.CheckFilter(c.source.Filter); err != nil {
		return usagef("--topic: %v", err)
	}
	if c.tls != (config.UpstreamTLS{}) && !c.source.Address.Secure() {
		return usagef("--ca and --cert need a URL with tls:// or wss://")
	}
	if c.source.Username != "" {
		c.source.Password = cmp.Or(c.source.Password, os.Getenv("MQTTGUARD_PASSWORD"))
	}
	c.source.ClientID = "mqttguard" + rand.Text()[:12]
	c.source.TLS, err = certs.LoadClient(&c.tls)
	return err
}

func (c *importRetainedCommand) run(cmd *cobra.Command, url string) (err error) {
	if err := c.complete(url); err != nil {
		return err
	}
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	if err := store.CheckUser(cfg.DataDir); err != nil {
		return err
	}
	dir, err := store.Open(cfg.DataDir, engine.Readers()...) // first, as a running mqttguard would hold it
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	db, err := dir.DB("sessions")
	if err != nil {
		return err
	}

	stdout, stderr := cmd.OutOrStdout(), cmd.ErrOrStderr()
	fmt.Fprintf(stderr, "Reading from %s\n", c.source.Address)
	found, err := retainedimport.Fetch(cmd.Context(), c.source, cfg.Limits, progressTo(stderr))
	if err != nil {
		return fmt.Errorf("%s: %w; nothing is imported", c.source.Address, err)
	}
	for _, name := range slices.Sorted(maps.Keys(found.Skipped)) {
		fmt.Fprintf(stderr, "skipped %.200q: %v\n", name, found.Skipped[name])
	}
	added, err := delivery.ImportRetained(db, cfg.Limits, slog.New(slog.NewTextHandler(stderr, nil)), slices.Collect(maps.Values(found.Messages)))
	if err != nil {
		return err
	}
	fmt.Fprintf(stdout, "Imported %d of %d retained messages into %s.\n", added, len(found.Messages)+len(found.Skipped), cfg.DataDir)
	if kept := len(found.Messages) - added; kept > 0 {
		fmt.Fprintf(stdout, "Topics that had one already, and keep it: %d.\n", kept)
	}
	if len(found.Messages)+len(found.Skipped) == 0 {
		fmt.Fprintln(stderr, "If you expected some, check that this login may read them.")
	}
	return nil
}

// progressTo prints the count at every thousand, and after a second without a line.
func progressTo(w io.Writer) func(found int) {
	shown, shownAt := 0, time.Now()
	return func(found int) {
		if found > shown && (found%1000 == 0 || time.Since(shownAt) > time.Second) {
			fmt.Fprintf(w, "  %d so far\n", found)
			shown, shownAt = found, time.Now()
		}
	}
}
