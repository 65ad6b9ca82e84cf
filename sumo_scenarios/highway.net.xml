<?xml version="1.0" encoding="UTF-8"?>

<!-- Three lanes over four edges, with a slower stretch that ends at a traffic light. -->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,5000.00,0.00" origBoundary="0.00,0.00,5000.00,0.00" projParameter="!"/>

    <edge id=":b_0" function="internal">
        <lane id=":b_0_0" index="0" speed="33.33" length="0.10" shape="1500.00,-8.00 1500.00,-8.00"/>
        <lane id=":b_0_1" index="1" speed="33.33" length="0.10" shape="1500.00,-4.80 1500.00,-4.80"/>
        <lane id=":b_0_2" index="2" speed="33.33" length="0.10" shape="1500.00,-1.60 1500.00,-1.60"/>
    </edge>
    <edge id=":c_0" function="internal">
        <lane id=":c_0_0" index="0" speed="26.38" length="0.10" shape="3000.00,-8.00 3000.00,-8.00"/>
        <lane id=":c_0_1" index="1" speed="26.38" length="0.10" shape="3000.00,-4.80 3000.00,-4.80"/>
        <lane id=":c_0_2" index="2" speed="26.38" length="0.10" shape="3000.00,-1.60 3000.00,-1.60"/>
    </edge>
    <edge id=":light_0" function="internal">
        <lane id=":light_0_0" index="0" speed="23.61" length="0.10" shape="3800.00,-8.00 3800.00,-8.00"/>
        <lane id=":light_0_1" index="1" speed="23.61" length="0.10" shape="3800.00,-4.80 3800.00,-4.80"/>
        <lane id=":light_0_2" index="2" speed="23.61" length="0.10" shape="3800.00,-1.60 3800.00,-1.60"/>
    </edge>

    <edge id="first" from="a" to="b" priority="-1">
        <lane id="first_0" index="0" speed="33.33" length="1500.00" shape="0.00,-8.00 1500.00,-8.00"/>
        <lane id="first_1" index="1" speed="33.33" length="1500.00" shape="0.00,-4.80 1500.00,-4.80"/>
        <lane id="first_2" index="2" speed="33.33" length="1500.00" shape="0.00,-1.60 1500.00,-1.60"/>
    </edge>
    <edge id="last" from="light" to="e" priority="-1">
        <lane id="last_0" index="0" speed="27.78" length="1200.00" shape="3800.00,-8.00 5000.00,-8.00"/>
        <lane id="last_1" index="1" speed="27.78" length="1200.00" shape="3800.00,-4.80 5000.00,-4.80"/>
        <lane id="last_2" index="2" speed="27.78" length="1200.00" shape="3800.00,-1.60 5000.00,-1.60"/>
    </edge>
    <edge id="second" from="b" to="c" priority="-1">
        <lane id="second_0" index="0" speed="33.33" length="1500.00" shape="1500.00,-8.00 3000.00,-8.00"/>
        <lane id="second_1" index="1" speed="33.33" length="1500.00" shape="1500.00,-4.80 3000.00,-4.80"/>
        <lane id="second_2" index="2" speed="33.33" length="1500.00" shape="1500.00,-1.60 3000.00,-1.60"/>
    </edge>
    <edge id="slow" from="c" to="light" priority="-1">
        <lane id="slow_0" index="0" speed="19.44" length="800.00" shape="3000.00,-8.00 3800.00,-8.00"/>
        <lane id="slow_1" index="1" speed="19.44" length="800.00" shape="3000.00,-4.80 3800.00,-4.80"/>
        <lane id="slow_2" index="2" speed="19.44" length="800.00" shape="3000.00,-1.60 3800.00,-1.60"/>
    </edge>

    <tlLogic id="light" type="static" programID="0" offset="0">
        <phase duration="35" state="GGG"/>
        <phase duration="5"  state="yyy"/>
        <phase duration="30" state="rrr"/>
    </tlLogic>

    <junction id="a" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-9.60"/>
    <junction id="b" type="priority" x="1500.00" y="0.00" incLanes="first_0 first_1 first_2" intLanes=":b_0_0 :b_0_1 :b_0_2" shape="1500.00,0.00 1500.00,-9.60 1500.00,0.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="c" type="priority" x="3000.00" y="0.00" incLanes="second_0 second_1 second_2" intLanes=":c_0_0 :c_0_1 :c_0_2" shape="3000.00,0.00 3000.00,-9.60 3000.00,0.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="e" type="dead_end" x="5000.00" y="0.00" incLanes="last_0 last_1 last_2" intLanes="" shape="5000.00,-9.60 5000.00,0.00"/>
    <junction id="light" type="traffic_light" x="3800.00" y="0.00" incLanes="slow_0 slow_1 slow_2" intLanes=":light_0_0 :light_0_1 :light_0_2" shape="3800.00,0.00 3800.00,-9.60 3800.00,0.00">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>

    <connection from="first" to="second" fromLane="0" toLane="0" via=":b_0_0" dir="s" state="M"/>
    <connection from="first" to="second" fromLane="1" toLane="1" via=":b_0_1" dir="s" state="M"/>
    <connection from="first" to="second" fromLane="2" toLane="2" via=":b_0_2" dir="s" state="M"/>
    <connection from="second" to="slow" fromLane="0" toLane="0" via=":c_0_0" dir="s" state="M"/>
    <connection from="second" to="slow" fromLane="1" toLane="1" via=":c_0_1" dir="s" state="M"/>
    <connection from="second" to="slow" fromLane="2" toLane="2" via=":c_0_2" dir="s" state="M"/>
    <connection from="slow" to="last" fromLane="0" toLane="0" via=":light_0_0" tl="light" linkIndex="0" dir="s" state="O"/>
    <connection from="slow" to="last" fromLane="1" toLane="1" via=":light_0_1" tl="light" linkIndex="1" dir="s" state="O"/>
    <connection from="slow" to="last" fromLane="2" toLane="2" via=":light_0_2" tl="light" linkIndex="2" dir="s" state="O"/>

    <connection from=":b_0" to="second" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_0" to="second" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":b_0" to="second" fromLane="2" toLane="2" dir="s" state="M"/>
    <connection from=":c_0" to="slow" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":c_0" to="slow" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":c_0" to="slow" fromLane="2" toLane="2" dir="s" state="M"/>
    <connection from=":light_0" to="last" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":light_0" to="last" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":light_0" to="last" fromLane="2" toLane="2" dir="s" state="M"/>

</net>
