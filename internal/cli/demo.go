package cli

import (
	"errors"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/cli/demo"
)

func newDemoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the health care example with simulated devices",
		Long: `Run a broker on the health care example. A patient's watch and phone publish,
and the terminal shows what she, a relative, a doctor, a researcher and a
stranger receive, before, during and after an emergency.

It needs no files and no other server. It listens on 127.0.0.1, on ports 1883
and 8080 or on free ones, and works in a temporary folder that it removes.`,
		Example: "  mqttguard demo\n  mqttguard demo --for 10s",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.For < 0 {
				return usagef("--for is %v; it cannot be negative", options.For)
			}
			// A closed terminal or pipe would end the process before it has tidied up.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			signal.Ignore(syscall.SIGPIPE)

			options.Out, options.Colour = cmd.OutOrStdout(), showsColour(cmd.OutOrStdout())
			if err := demo.Run(ctx, options); !errors.Is(err, syscall.EPIPE) {
				return err
			}
			return nil
		},
	}
	cmd.Flags().DurationVar(&options.For, "for", 0, "end after this time, such as 10s (default: on Ctrl-C)")
	return cmd
}
