# yaml-language-server: $schema=/usr/share/doc/mqttguard/schema/policy.schema.json
# Each user reads and writes the topics under home/NAME/, and nothing is shared.
# /usr/share/doc/mqttguard/docs/reference/policies.md shows how to share. Changes apply at once.
version: 1

entities:
  home:
    topics: ["home/{user}/#"]
    owner: "{user}"
