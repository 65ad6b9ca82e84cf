<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <!-- Driven by speed commands. With minGap 0, only contact counts as a collision. -->
    <vType id="commanded" length="5" minGap="0" maxSpeed="1000" speedDev="0"/>

    <!-- SUMO's own drivers, at their defaults but for the road model's standstill gap and headway. -->
    <vType id="sumo-acc" carFollowModel="ACC" length="5" minGap="4" tau="1.2" speedDev="0"/>
    <vType id="sumo-idm" carFollowModel="IDM" length="5" minGap="4" tau="1.2" speedDev="0"/>

    <route id="along" edges="road"/>
</routes>
