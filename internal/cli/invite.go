package cli

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/files/passwd"
)

type inviteCommand struct {
	console string
	valid   time.Duration
}

func newInviteCommand() *cobra.Command {
	var i inviteCommand
	cmd := &cobra.Command{
		Use:   "invite NAME",
		Short: "Print a link at which someone chooses a password",
		Long: `Print a link to the console at which that person chooses a password. It works
once, and expires. For a user who exists, it replaces a forgotten password.`,
		Example: `  mqttguard invite carol
  mqttguard invite carol --url https://home.example --valid 1h`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one person")
			}
			return passwd.CheckName(args[0])
		},
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return i.run(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&i.console, "url", "", "the console's `ADDRESS` as that person reaches it (default: from http.address)")
	cmd.Flags().DurationVar(&i.valid, "valid", 72*time.Hour, "how long the link works")
	return cmd
}

func (i *inviteCommand) run(cmd *cobra.Command, user string) error {
	if i.valid <= 0 {
		return usagef("--valid must be more than 0")
	}
	cfg, err := loadConfig(cmd)
	switch {
	case err != nil:
		return err
	case cfg.HTTP == nil:
		return fmt.Errorf(`%s has no console; add the line "http: {address: 127.0.0.1:8080, metrics: admin}"`, configPath(cmd))
	case cfg.PasswordFile == "":
		return fmt.Errorf(`%s names no password file; add the line "password_file: passwd"`, configPath(cmd))
	}
	console, err := i.consoleURL(cfg.HTTP)
	if err != nil {
		return err
	}
	expires := time.Now().Add(i.valid)
	code, err := passwd.Invite(cfg.PasswordFile, user, expires)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s://%s/invite?code=%s\n", console.Scheme, console.Host, code)
	fmt.Fprintf(cmd.ErrOrStderr(), "Give this link to %s alone. It works once, until %s.\n", user, expires.In(cfg.Location()).Format("2 January 15:04 MST"))
	if users, err := passwd.Load(cfg.PasswordFile); err == nil && users.Stamp(user) != "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s has a password, which works until the link is used.\n", user)
	}
	if i.console == "" && isLoopback(console.Host) {
		fmt.Fprintln(cmd.ErrOrStderr(), "This address works on this machine only; --url gives another.")
	}
	return nil
}

func (i *inviteCommand) consoleURL(http *config.HTTP) (*url.URL, error) {
	if i.console != "" {
		given, err := url.Parse(i.console)
		if err != nil || given.Scheme != "http" && given.Scheme != "https" || given.Host == "" || len(given.Path) > 1 {
			return nil, usagef("--url must be an address without a path, such as https://home.example")
		}
		return given, nil
	}
	host, port, _ := net.SplitHostPort(http.Address) // checked with the configuration
	if port == "0" {
		return nil, usagef("http.address has no fixed port; give the console's address with --url")
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	address := &url.URL{Scheme: "http", Host: net.JoinHostPort(host, port)}
	if http.TLS != nil {
		address.Scheme = "https"
	}
	return address, nil
}
