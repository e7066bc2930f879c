package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/cli/aclimport"
)

func newImportCommand() *cobra.Command {
	const example = "  mqttguard import mosquitto /etc/mosquitto/acl > policies/imported.yaml"
	cmd := &cobra.Command{
		Use:     "import",
		Short:   "Turn another broker's access rules into a policy file",
		Example: example,
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("name what to import: mqttguard import mosquitto ACL_FILE")
		},
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "mosquitto ACL_FILE",
		Short: "Print a policy file that decides as a Mosquitto ACL file does",
		Long: `Print a policy file that decides as a Mosquitto ACL file does. What cannot be
carried over exactly is reported on standard error.`,
		Example: example,
		Args:    cobra.ExactArgs(1),
		RunE:    func(cmd *cobra.Command, args []string) error { return importMosquitto(cmd, args[0]) },
	})
	return cmd
}

func importMosquitto(cmd *cobra.Command, path string) error {
	raw, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the ACL file: %w", err)
	}
	policyFile, warnings, err := aclimport.Import(path, raw)
	if err != nil {
		return err
	}
	if len(warnings) > 0 {
		printError(cmd.ErrOrStderr(), warnings)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), policyFile)
	return err
}
