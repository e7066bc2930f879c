# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# Zigbee2MQTT with Home Assistant in Alice's flat. Both run the home. A guest's own
# Home Assistant finds the lights and thermometers, and can switch the lights. The
# landlord may watch for damp. Neither learns from a sensor who is in a room.
#
# Devices are named ROOM/light and ROOM/sensor, such as "living room/sensor". Any
# other name works too, and is shared with no one but Alice's Home Assistant.
version: 1

requesters:
  alice: {}
  zigbee2mqtt: {kind: thing}
  homeassistant: {kind: application}
  guest: {attributes: {role: guest}}
  landlord: {attributes: {role: landlord}}

entities:
  network: # whatever has no entity of its own, bridge/devices included
    topics: ["zigbee2mqtt/#", "zigbee2mqtt/bridge/#", "homeassistant/#"]
    owner: alice
    things: [zigbee2mqtt]
    data: home
  sensors: # one message holds all that the device measures
    topics: ["zigbee2mqtt/{room}/sensor"]
    owner: alice
    things: [zigbee2mqtt]
    data: upkeep # battery, linkquality and whatever is not listed below
    fields:
      climate: [temperature, humidity, pressure]
      presence: [occupancy, presence, contact, illuminance, action, last_seen]
  lights:
    topics: ["zigbee2mqtt/{room}/light"]
    owner: alice
    things: [zigbee2mqtt]
    data: light
  light_commands:
    topics: ["zigbee2mqtt/{room}/light/set/#", "zigbee2mqtt/{room}/light/get/#"]
    owner: alice
    things: [zigbee2mqtt]
    data: command
  availability:
    topics: ["zigbee2mqtt/{room}/{device}/availability"]
    owner: alice
    things: [zigbee2mqtt]
    data: availability
  discovery:
    topics: ["homeassistant/{component}/{address}/{object}/config"]
    owner: alice
    things: [zigbee2mqtt]
    data: discovery
    format: ha-discovery

policies:
  home_assistant:
    description: Home Assistant runs the home.
    priority: 20
    entities: [network, sensors, lights, light_commands, availability, discovery]
    access: [read, write]
    when: requester.name == "homeassistant"

  bedroom_is_private:
    effect: deny
    priority: 10
    entities: [sensors, lights, light_commands]
    access: [read, write]
    when: topic.room == "bedroom"

  guests_discover:
    description: A guest's Home Assistant learns of just the lights and thermometers that she may read.
    data: [discovery]
    when:
      - requester.role == "guest"
      - readable(payload.state_topic)
      - topic.object in ["light", "temperature", "humidity"] # a sensor announces each of its fields

  guests_see_what_is_online:
    data: [availability]
    when: requester.role == "guest" and readable("zigbee2mqtt/{room}/{device}")

  guests_see_the_bridge:
    description: Home Assistant shows a device as available only while the bridge is too.
    topics: [zigbee2mqtt/bridge/state]
    when: requester.role == "guest"

  guests_say_hello:
    description: Zigbee2MQTT answers this with the state of its devices.
    topics: [homeassistant/status]
    access: [write]
    when: requester.role == "guest" and payload == "online" and not message.retain

  guests_see_lights:
    data: [light]
    when: requester.role == "guest"
    constraints:
      - keep: [state, brightness]

  guests_see_climate:
    data: [climate]
    when: requester.role == "guest"
    constraints:
      - throttle: {every: 15m} # a sensor also reports on every movement, so each message would tell of one

  guests_leave_no_command:
    description: Zigbee2MQTT would carry out a retained command again each time it starts.
    effect: deny
    data: [command]
    access: [write]
    when: message.retain

  guests_switch_by_word:
    topics: ["zigbee2mqtt/+/light/set", "zigbee2mqtt/+/light/set/state"]
    data: [command]
    access: [write]
    when: requester.role == "guest" and payload in ["ON", "OFF", "TOGGLE"]

  guests_dim_by_number:
    topics: ["zigbee2mqtt/+/light/set/brightness"]
    data: [command]
    access: [write]
    when: requester.role == "guest"
    constraints:
      - clamp: {min: 10, max: 200}

  guests_switch_lights:
    description: Guests switch, dim and ask for the state, but cannot reconfigure a lamp.
    topics: ["zigbee2mqtt/+/light/set", "zigbee2mqtt/+/light/get"]
    data: [command]
    access: [write]
    when: requester.role == "guest"
    constraints:
      - keep: [state, brightness]
      - clamp: {field: brightness, min: 10, max: 200, optional: true}

  damp_watch:
    description: The landlord sees rough values once an hour, too seldom to tell who is home.
    data: [climate]
    when: requester.role == "landlord"
    constraints:
      - keep: [temperature, humidity]
      - round: {field: temperature, step: 1, optional: true} # fields come and go
      - bucket: {field: humidity, bounds: [40, 65], labels: [dry, fine, damp], optional: true}
      - throttle: {every: 1h}

tests:
  - name: Home Assistant discovers devices
    requester: homeassistant
    topic: homeassistant/sensor/0x00158d0001a2b3c4/temperature/config
    payload: {name: Temperature, state_topic: zigbee2mqtt/living room/sensor}
    expect: {decision: granted, policy: home_assistant}

  - name: a guest discovers a light, however its message is abbreviated
    requester: guest
    topic: homeassistant/light/0x00158d0001a2b3c5/light/config
    payload: {"~": zigbee2mqtt/hall/light, stat_t: "~", cmd_t: "~/set"}
    expect: {decision: granted, policy: guests_discover}

  - name: but not the one in the bedroom
    requester: guest
    topic: homeassistant/light/0x00158d0001a2b3c6/light/config
    payload: {state_topic: zigbee2mqtt/bedroom/light}
    expect: {decision: denied}

  - name: nor that a thermometer also notices movement
    requester: guest
    topic: homeassistant/binary_sensor/0x00158d0001a2b3c4/occupancy/config
    payload: {state_topic: zigbee2mqtt/living room/sensor}
    expect: {decision: denied}

  - name: a guest gets the climate out of a sensor's message
    requester: guest
    topic: zigbee2mqtt/living room/sensor
    payload: {battery: 97, humidity: 48.4, occupancy: true, temperature: 21.4}
    expect: {decision: constrained, policy: guests_see_climate, payload: {humidity: 48.4, temperature: 21.4}}

  - name: the landlord sees rough values
    requester: landlord
    topic: zigbee2mqtt/living room/sensor
    payload: {battery: 97, humidity: 68.41, linkquality: 120, occupancy: true, temperature: 21.37}
    expect: {decision: constrained, payload: {humidity: damp, temperature: 21}}

  - name: also from a sensor that has not reported everything yet
    requester: landlord
    topic: zigbee2mqtt/bath/sensor
    payload: {humidity: null, linkquality: 54}
    expect: {decision: constrained, payload: {humidity: null}}

  - name: but nothing from the bedroom
    requester: landlord
    topic: zigbee2mqtt/bedroom/sensor
    payload: {humidity: 51, temperature: 18.2}
    expect: {decision: denied, policy: bedroom_is_private}

  - name: a guest dims a light and changes nothing else
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {state: "ON", brightness: 254, power_on_behavior: "off"}
    expect: {decision: constrained, payload: {state: "ON", brightness: 200}}

  - name: a guest switches a light with a bare word
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: "ON"
    expect: {decision: granted}

  - name: and dims it with a bare number
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set/brightness
    payload: "254"
    expect: {decision: constrained, payload: "200"}

  - name: but sets no other field that way
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set/power_on_behavior
    payload: "OFF"
    expect: {decision: denied}

  - name: a guest asks a light for its state
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/get
    payload: {state: ""}
    expect: {decision: constrained, payload: {state: ""}}

  - name: a guest cannot leave a command behind
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {state: "ON"}
    retain: true
    expect: {decision: denied, policy: guests_leave_no_command}

  - name: a command of which nothing is allowed is refused
    requester: guest
    access: write
    topic: zigbee2mqtt/hall/light/set
    payload: {power_on_behavior: "off"}
    expect: {decision: denied, policy: guests_switch_lights}

  - name: a guest cannot open the network
    requester: guest
    access: write
    topic: zigbee2mqtt/bridge/request/permit_join
    payload: {time: 254}
    expect: {decision: denied}

  - name: nor list its devices
    requester: guest
    topic: zigbee2mqtt/bridge/devices
    expect: {decision: denied}
