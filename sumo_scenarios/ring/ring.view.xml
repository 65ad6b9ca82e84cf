<?xml version="1.0" encoding="UTF-8"?>
<viewsettings>
    <viewport zoom="85" x="39.8" y="39.8"/>
    <scheme name="ring">
        <background backgroundColor="white" showGrid="0"/>
        <edges laneEdgeMode="0" laneShowBorders="0" showLinkDecals="0" showLinkRules="0">
            <colorScheme name="uniform">
                <entry color="220,220,220" name="road"/>
            </colorScheme>
        </edges>
        <junctions drawShape="0"/>
        <vehicles vehicleMode="8" vehicleQuality="2" vehicle_exaggeration="1.2" showBlinker="0">
            <colorScheme name="by speed" interpolated="1">
                <entry color="165,0,38" threshold="0"/>
                <entry color="244,109,67" threshold="2.5"/>
                <entry color="245,195,91" threshold="5"/>
                <entry color="116,173,209" threshold="7.5"/>
                <entry color="49,54,149" threshold="10"/>
            </colorScheme>
        </vehicles>
        <legend showSizeLegend="0" showVehicleColorLegend="1"/>
    </scheme>
</viewsettings>
