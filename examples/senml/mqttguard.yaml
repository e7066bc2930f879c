# yaml-language-server: $schema=../../schema/config.schema.json
listeners:
  - address: 127.0.0.1:1883
password_file: passwd   # add each user with "mqttguard passwd NAME"
policies: policies
data_dir: data
