<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <!-- Nobody changes lane. SUMO drives the leader, who stops once; the five behind it are ours. -->
    <vType id="leader" sigma="0.2" decel="3" speedFactor="0.85" speedDev="0" lcSpeedGain="0" lcKeepRight="0"/>
    <!-- With this headway, SUMO's driver settles inside X_I, where the monitor can take over. -->
    <vType id="ours" tau="1.5" minGap="5" sigma="0" speedFactor="1.1" speedDev="0" lcStrategic="-1" lcSpeedGain="0" lcKeepRight="0" color="0,158,115"/>
    <route id="through" edges="first second slow last"/>

    <vehicle id="leader" type="leader" route="through" depart="0" departLane="0" departPos="300" departSpeed="20">
        <stop lane="second_0" endPos="700" duration="10"/>
    </vehicle>
    <vehicle id="auto1" type="ours" route="through" depart="0" departLane="0" departPos="255" departSpeed="20"/>
    <vehicle id="auto2" type="ours" route="through" depart="0" departLane="0" departPos="210" departSpeed="20"/>
    <vehicle id="auto3" type="ours" route="through" depart="0" departLane="0" departPos="165" departSpeed="20"/>
    <vehicle id="auto4" type="ours" route="through" depart="0" departLane="0" departPos="120" departSpeed="20"/>
    <vehicle id="auto5" type="ours" route="through" depart="0" departLane="0" departPos="75" departSpeed="20"/>
</routes>
